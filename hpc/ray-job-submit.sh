#!/bin/sh
# Run a config on a Ray cluster that is already up, with raypso installed on its nodes.
#   ray-job-submit.sh DASHBOARD_URL CONFIG [FLAG...]
# The config's folder is uploaded and the job runs in a copy, so give --db an absolute path.
set -eu
dashboard=${1:?give the address of the dashboard, such as http://127.0.0.1:8265}
config=${2:?give a config file}
shift 2
exec ray job submit --address "$dashboard" --working-dir "$(dirname "$config")" -- \
    python -m raypso run "$(basename "$config")" --backend ray "$@"
