#!/bin/sh
# Installs node-opcua-client into .interop/node-opcua. Later versions need Node 22.
set -eu
cd "$(dirname "$0")/../.."
version=2.182.2
target=.interop/node-opcua

[ -e "$target/installed-$version" ] && exit 0
scripts/need-packages node:nodejs npm:npm
mkdir -p "$target"
npm install --prefix "$target" --no-audit --no-fund --no-package-lock --ignore-scripts --loglevel error \
    "node-opcua-client@$version"
touch "$target/installed-$version"
