// SPDX-License-Identifier: GPL-2.0

//! What to follow, from the command line or from the file.

use crate::{apply, cli, Result};
use intime_uapi::{text::Shown, Attr, Type};
use std::{net::IpAddr, path::PathBuf};

/// Keep the bandwidth just under the rate of a line that moves
///
/// It needs no rate. It changes the bandwidth of the root qdisc, which is one of intime's or cake,
/// and puts that back when it is stopped. See intime(8).
#[derive(clap::Args)]
pub struct Options {
    /// The interface that leads to the line [default: each that FILE gives "follow"]
    #[arg(add = cli::interfaces())]
    pub interface: Option<String>,
    /// Follow downloads too, which this device shapes
    #[arg(long, value_name = "DEVICE", requires = "interface", add = cli::interfaces())]
    download: Option<String>,
    /// Never go below this
    #[arg(long, value_name = "RATE", requires = "interface", value_parser = expecting(rate))]
    min: Option<u64>,
    /// Never go above this
    #[arg(long, value_name = "RATE", requires = "interface", value_parser = expecting(rate))]
    max: Option<u64>,
    /// A host that may be pinged, in place of the provider's routers
    #[arg(long, value_name = "ADDRESS", requires = "interface", value_parser = expecting(address))]
    probe: Vec<IpAddr>,
    /// What describes the interfaces
    #[arg(long, default_value = "/etc/intime.toml", conflicts_with = "interface")]
    pub file: PathBuf,
    /// Where the last good rates are kept
    #[arg(long, value_name = "FOLDER", default_value = "/var/lib/intime")]
    pub state: PathBuf,
}

/// A value, or what was expected in its place.
type Parsed<T> = std::result::Result<T, String>;

fn expecting<T>(parse: fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<T> + Clone {
    move |text| parse(text).map_err(|expected| format!("expected {expected}"))
}

/// Reads a bandwidth, in bytes a second.
pub fn rate(text: &str) -> Parsed<u64> {
    let rate = intime_words::units::rate(text)?;
    let (least, most) = Attr::Bandwidth.spec().range.unwrap_or_default();
    let [least, most] = [least, most].map(|end| Shown(Type::Rate, end as u64));
    let admitted = Attr::Bandwidth.admits(rate).then_some(rate);
    admitted.ok_or_else(|| format!("a rate from {least} to {most}"))
}

/// Reads the address of one other host.
pub fn address(text: &str) -> Parsed<IpAddr> {
    let is_host = |address: &IpAddr| {
        let is_broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
        let is_here = address.is_unspecified() || address.is_loopback();
        !(is_here || is_broadcast || address.is_multicast())
    };
    let address = text.parse().ok().map(|any: IpAddr| any.to_canonical());
    let address = address.filter(is_host);
    address.ok_or_else(|| "the IPv4 or IPv6 address of a host beyond the line".into())
}

/// What the user may say about a line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    pub min: Option<u64>,
    pub max: Option<u64>,
    pub probe: Vec<IpAddr>,
}

impl Terms {
    pub fn check(&self) -> Parsed<()> {
        match (self.min, self.max) {
            (Some(min), Some(max)) if min > max => {
                let [min, max] = [min, max].map(|rate| Shown(Type::Rate, rate));
                Err(format!("min {min} is above max {max}"))
            }
            _ => Ok(()),
        }
    }
}

/// A line to follow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The interface that leads to it.
    pub name: String,
    /// Whether that interface's own qdisc is followed.
    pub upload: bool,
    /// The device that shapes its downloads, if those are followed.
    pub download: Option<String>,
    pub terms: Terms,
}

impl Options {
    pub fn lines(&self) -> Result<Vec<Line>> {
        let Some(name) = self.interface.clone() else {
            return apply::following::lines(&self.file);
        };
        if self.download.as_ref() == Some(&name) {
            let advice = format!("the device that they are redirected to, such as ifb-{name}");
            return Err(format!("{name} cannot shape its own downloads: name {advice}").into());
        }
        let terms = Terms {
            min: self.min,
            max: self.max,
            probe: self.probe.clone(),
        };
        terms.check()?;
        Ok(vec![Line {
            name,
            upload: true,
            download: self.download.clone(),
            terms,
        }])
    }
}
