# SPDX-License-Identifier: GPL-2.0
# Functions for `query` and `expect`.

# The counters of class :N.
def class($qdisc; $minor): [$qdisc.classes[]][$minor - 1];

# The probe's figures for the source of this name.
def source($name): .sources[] | select(.name == $name);

# How far the input is from what it should be, as a part of that.
def off($wanted): . / $wanted - 1 | fabs;

def brief: if type == "number" then . * 1e4 | round / 1e4 else . end | tojson;

# jq orders null below every number, so a misspelt name would otherwise pass.
def verdict($claim; left; right; holds):
  [left] as $left | [right] as $right
  | ($left != [] and ($right | length) == 1
      and all($left[], $right[]; . != null)
      and all($left[] | [., $right[0]]; holds)) as $held
  | "\(if $held then "" else "FAILED: " end)\($claim): "
    + ($left | map(brief) | join(" ")) + " against " + ($right | map(brief) | join(" "));
