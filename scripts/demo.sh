#!/usr/bin/env bash
# The main job from end to end, on simulated data. Each command can be pasted into a shell.
set -euo pipefail
mkdir -p "$1"
cd "$1"
exec 2>&1
step() { printf '\n== %s\n' "$1"; }
run() { printf '$ %s\n' "$*"; "$@"; }

step "A rig test of three pumps at three pressures, with three ripple captures for each reading"
run pumpwatch simulate rig -o rig --units 3 --captures 3 --seed 1

step "Captures to readings"
run pumpwatch readings rig/captures.csv --teeth 13 --pump-rpm 746 -o readings.csv

step "A screen that knows a good capture from a faulty one"
run pumpwatch screen rig --teeth 13 --pump-rpm 746 -o screen.tflite

step "Readings to a model"
run pumpwatch fit readings.csv --threshold 35 --test-rpm 1700 --screen screen.tflite -o model.json

step "Life at a steady load"
run pumpwatch life model.json --at pressure_bar=4

step "A report for a design review, against a target of B10 = 5,000 h"
run pumpwatch report readings.csv --threshold 35 --test-rpm 1700 --at pressure_bar=4 --target-h 5000 -o report.html

step "A truck whose pump wears 1.6 times as fast as the rig's pumps"
run pumpwatch simulate truck -o truck --model rig/true-model.json --rate-factor 1.6 --seed 1
# The truck follows the truth; its agent gets only what the fit learnt.
sed 's|^model = .*|model = "model.json"|' truck/vehicle.toml >vehicle.toml

step "The agent follows that pump until the lamp lights"
run pumpwatch-agent replay truck/drive.csv --config vehicle.toml --captures truck/captures.csv --plot wear.svg

printf '\nThe report is %s/report.html and the plot is %s/wear.svg. All of their data is simulated.\n' "$1" "$1"
