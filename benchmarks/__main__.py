"""`python run.py bench NAME...` prints each benchmark's figures, and saves them with any plots."""

import argparse
import json
from importlib import import_module
from pathlib import Path

NAMES = (
    "speed",
    "interfaces",
    "second_wafer",
    "small_region",
    "cores",
    "serial",
    "scaling",
    "accuracy",
    "random_pairs",
    "rings",
    "tall_steps",
    "polished",
    "paper",
    "calibration",
    "standards",
    "first_day",
    "left_in",
    "alignment",
    "films",
    "copper",
    "wide_film",
    "features",
    "scenes",
    "verdicts",
    "golden",
    "crowded",
    "resampled",
    "solved_scenes",
    "mosaics",
    "capture",
    "kills",
    "wafers",
    "wafer_faults",
    "daemon",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=NAMES)
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).with_name("out"), help="rendered captures are kept here and reused"
    )
    arguments = parser.parse_args()
    for name in arguments.names:
        (folder := arguments.out.resolve() / name).mkdir(parents=True, exist_ok=True)
        figures = json.dumps(
            import_module(f"benchmarks.{name}").run(folder), indent=1, default=lambda value: value.tolist()
        )
        (folder / "figures.json").write_text(figures)
        print(f"{name}: {figures}", flush=True)


if __name__ == "__main__":
    main()
