#!/bin/sh
# Installs Node-RED into .interop/node-red. Versions after 4.1 need Node 22.
set -eu
cd "$(dirname "$0")/../.."
version=4.1.18
target=.interop/node-red

[ -e "$target/installed-$version" ] && exit 0
scripts/need-packages node:nodejs npm:npm
mkdir -p "$target"
npm install --prefix "$target" --no-audit --no-fund --no-package-lock --ignore-scripts --loglevel error "node-red@$version"
touch "$target/installed-$version"
