// SPDX-License-Identifier: GPL-2.0

//! Sends the kernel requests that the plugin would not, for the root qdisc `1:` of a device.

mod extremes;
mod root;
mod starve;

use root::{attribute, Root, Verb};
use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const HELP: &str = "\
usage: intime-netlink send DEV add|change KIND OPTIONS...
           sends each, and prints a line for it: ok, or the error
       intime-netlink extremes DEV KIND COUNT SEED
           changes it to random options at and beyond their limits
       intime-netlink starve DEV add|change KIND OPTIONS
           fails each of the request's allocations in turn, and counts the messages;
           the KIND 'class' stands for the reservation 1:10 of adq

OPTIONS is one argument: 'none', or any of NUMBER=VALUE, NUMBER:HEX and raw:HEX.";

fn bytes(hex: &str) -> Result<Vec<u8>> {
    let pairs = hex.as_bytes().chunks(2);
    pairs
        .map(|pair| Ok(u8::from_str_radix(std::str::from_utf8(pair)?, 16)?))
        .collect()
}

/// The payload of `TCA_OPTIONS`, if there is to be one.
fn options(text: &str) -> Result<Option<Vec<u8>>> {
    let one = |word: &str| match (word.split_once('='), word.split_once(':')) {
        (Some((number, value)), _) => Ok(attribute(
            number.parse()?,
            &value.parse::<u64>()?.to_ne_bytes(),
        )),
        (_, Some(("raw", hex))) => bytes(hex),
        (_, Some((number, hex))) => Ok(attribute(number.parse()?, &bytes(hex)?)),
        _ => Err(format!("'{word}' is not an attribute").into()),
    };
    if text == "none" {
        return Ok(None);
    }
    let attributes: Result<Vec<_>> = text.split_whitespace().map(one).collect();
    Ok(Some(attributes?.concat()))
}

fn verb(word: &str) -> Result<Verb> {
    match word {
        "add" => Ok(Verb::Add),
        "change" => Ok(Verb::Change),
        _ => Err(HELP.into()),
    }
}

fn command(arguments: &[&str]) -> Result<()> {
    match *arguments {
        ["send", device, word, kind, ref requests @ ..] => {
            let root = Root::open(device, kind)?;
            for text in requests {
                root.send(&root.request(verb(word)?, options(text)?.as_deref()))?;
                match root.answer()? {
                    Ok(()) => println!("ok"),
                    Err(error) => println!("error {}: {}", error.number, error.message),
                }
            }
        }
        ["extremes", device, kind, count, seed] => {
            let root = Root::open(device, kind)?;
            println!("{}", extremes::run(&root, count.parse()?, seed.parse()?)?);
        }
        ["starve", device, word, kind, text] => {
            let root = Root::open(device, kind)?;
            let request = root.request(verb(word)?, options(text)?.as_deref());
            println!("{}", starve::run(&root, &request)?);
        }
        _ => return Err(HELP.into()),
    }
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = command(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
    outcome.map_or_else(
        |why| {
            eprintln!("intime-netlink: {why}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
