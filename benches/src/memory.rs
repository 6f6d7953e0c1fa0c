//! This process's memory, where the system tells.

/// The most bytes that it has held, or NaN.
pub fn peak() -> f64 {
    status("VmHWM:")
}

/// The bytes that it holds, or NaN.
pub fn resident() -> f64 {
    status("VmRSS:")
}

fn status(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix(field));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok())
        .map_or(f64::NAN, |kibibytes: f64| 1024.0 * kibibytes)
}
