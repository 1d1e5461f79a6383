"""Write the .tex of every derivation, or of those named: python derivations/regenerate.py

With --check, nothing is written, and the exit code is 1 if a file is stale.
"""

import runpy
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main(arguments):
    names = [name for name in arguments if name != "--check"]
    scripts = [HERE / f"{Path(name).stem}.py" for name in names] or sorted(HERE.glob("*.py"))
    stale = []
    for script in scripts:
        if script.stem in ("page", "regenerate"):
            continue
        source, target = (
            runpy.run_path(str(script))["document"].encode(),
            script.with_suffix(".tex"),
        )
        if target.exists() and target.read_bytes() == source:
            continue
        stale.append(target.name)
        if "--check" not in arguments:
            draft = target.with_suffix(".tmp")
            draft.write_bytes(source)
            draft.replace(target)
    print(f"{'Stale' if '--check' in arguments else 'Written'}: {', '.join(stale) or 'none'}")
    return int(bool(stale) and "--check" in arguments)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
