#!/usr/bin/env bash
# Run Python on a copy of sbigio whose C has AddressSanitizer and UBSan:
#   tests/fuzz/sanitize.sh -m pytest tests/codecs
# With FUZZ=1 the C also reports its coverage to atheris, which takes clang:
#   FUZZ=1 tests/fuzz/sanitize.sh -m tests.fuzz sbig -runs=1000000
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r "$root/sbigio" "$root/tests" "$root/setup.cfg" "$copy"
rm -f "$copy"/sbigio/_codecs/*.so

flags=(-g -O1 -shared -fPIC -Wall -Wextra -Wno-unused-parameter -Werror
    -DPy_LIMITED_API=0x030B0000 -fsanitize=address,undefined -fno-sanitize-recover=all
    -I"$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')")
if [ -n "${FUZZ:-}" ]; then
    compiler=(clang -fsanitize=fuzzer-no-link)
    runtime=$(python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so
else
    compiler=(gcc)
    runtime=$(gcc -print-file-name=libasan.so)
fi
"${compiler[@]}" "${flags[@]}" "$copy"/sbigio/_codecs/src/*.c -o "$copy/sbigio/_codecs/_c.abi3.so"

# Python never frees some memory. The other options are for speed.
options=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16
run=(env LD_PRELOAD="$runtime" ASAN_OPTIONS="$options" python)
cd "$copy"
"${run[@]}" -c "import sbigio._codecs._c as c; assert c.__file__.startswith('$copy')"
"${run[@]}" "$@"
