// SPDX-License-Identifier: GPL-2.0

//! Max-min fairness, by pouring: the smallest demand is met first, up to an equal part of the rest.

/// Each demand's part of `total`.
pub fn parts(total: f64, demands: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..demands.len()).collect();
    order.sort_by(|&a, &b| demands[a].total_cmp(&demands[b]));
    let (mut parts, mut left) = (vec![0.0; demands.len()], total);
    for (served, &index) in order.iter().enumerate() {
        parts[index] = demands[index].min(left / (demands.len() - served) as f64);
        left -= parts[index];
    }
    parts
}

/// Each flow's part of `total`, shared among hosts and then within each.
pub fn parts_by_host(total: f64, hosts: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let sums: Vec<f64> = hosts.iter().map(|flows| flows.iter().sum()).collect();
    let of_hosts = parts(total, &sums).into_iter().zip(hosts);
    of_hosts.map(|(part, flows)| parts(part, flows)).collect()
}
