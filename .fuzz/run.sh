#!/bin/sh
# Seeds the fuzz targets and runs them one after another, each for SECONDS. docs/fuzzing.md says more.
# Usage: fuzz/run.sh SECONDS [TARGET...]
set -eu
seconds=${1:?usage: fuzz/run.sh SECONDS [TARGET...]}
shift
cd "$(dirname "$0")"
images=../tests/images
# shellcheck disable=SC2046 # The names have no spaces.
[ $# -gt 0 ] || set -- $(cargo fuzz list)

# Writes one input for each seed and job that changes nothing. The fuzzer adds the edits.
unedited() {
    for seed in $(seq 0 15); do
        for options in $(seq 240 247); do
            printf '%b' "\\0$(printf %o "$seed")\\0$(printf %o "$options")\\011\\0\\0\\0\\0\\0\\0" > "$1/seed-$seed-$options"
        done
    done
}

cargo fuzz build --sanitizer none --debug-assertions --codegen-units 16
built=target/$(rustc -vV | sed -n 's/^host: //p')/release
[ ! -d /dev/shm ] || export TMPDIR=/dev/shm
failed=0
for target; do
    mkdir -p "corpus/$target" "artifacts/$target" logs
    case $target in
        carve) longest=12000; cp "$images"/files/* corpus/carve ;;
        undo) longest=2000; cp ../tests/undo/*.undo corpus/undo ;;
        *) longest=258; unedited "corpus/$target" ;;
    esac
    [ ! -d "$images/fuzz/$target" ] || cp "$images/fuzz/$target"/* "corpus/$target"
    nice -n 19 "$built/$target" "corpus/$target" -max_total_time="$seconds" -max_len=$longest -len_control=20 \
        -timeout=10 -rss_limit_mb=512 -entropic_scale_per_exec_time=1 -artifact_prefix="artifacts/$target/" \
        2> "logs/$target" || { failed=1; echo "$target failed: see fuzz/logs/$target and fuzz/artifacts/$target"; }
    echo "$target: $(grep '^#.* cov: ' "logs/$target" | tail -n 1)"
done
exit $failed
