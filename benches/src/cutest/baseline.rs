//! The runs of SciPy and Ipopt that `benches/python/cutest/baseline.py` records.

use std::fs;
use std::path::Path;

use super::{ReadError, Score};

/// A peer's runs on one group of problems.
#[derive(Debug, Clone)]
pub struct Baseline {
    /// The peer's name, such as `L-BFGS-B`.
    pub solver: String,
    /// One for each problem.
    pub scores: Vec<Score>,
}

impl Baseline {
    /// Every peer that `folder/baseline.tsv` has for `group`.
    pub fn read_group(folder: &Path, group: &str) -> Result<Vec<Self>, ReadError> {
        let path = folder.join("baseline.tsv");
        let text = fs::read_to_string(&path).map_err(|e| format!("{}: {e}", path.display()))?;
        let mut lines = text.lines();
        let header = lines.next().unwrap_or_default();
        let mut peers: Vec<Self> = Vec::new();
        for line in lines {
            let field = |name: &str| {
                let found = header.split('\t').zip(line.split('\t')).find(|&(key, _)| key == name);
                found.map(|(_, value)| value).ok_or(format!("{} lacks `{name}`", path.display()))
            };
            if field("group")? != group {
                continue;
            }
            let score = Score {
                problem: field("problem")?.to_string(),
                solved: field("solved")? == "1",
                claimed: field("success_flag")? == "1",
                evaluations: field("nf")?.parse()?,
                elapsed: std::time::Duration::ZERO,
            };
            let solver = field("solver")?;
            match peers.iter_mut().find(|peer| peer.solver == solver) {
                Some(peer) => peer.scores.push(score),
                None => peers.push(Self { solver: solver.to_string(), scores: vec![score] }),
            }
        }
        Ok(peers)
    }
}
