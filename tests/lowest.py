"""What `.ci/lowest` runs. It needs nothing but the product's own dependencies."""

import json
import subprocess
import sys


def fpt(*arguments, status=0):
    command = [sys.executable, "-m", "fpt_instrument.cli", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=sys.argv[1])
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


if __name__ == "__main__":
    fpt(
        "acquire",
        "--simulate",
        "--sample",
        "step",
        "--roi",
        2188,
        2188,
        128,
        128,
        "--out",
        "capture.h5",
        "--reconstruct",
    )
    fpt("export", "result.h5", "--out", "map.x3p")
    found = fpt("measure", "feature", "map.x3p", "--at", 17, 17, "--add-to", "recipe.toml", "--limits", 90, 110)
    assert abs(found["height_nm"] - 100) < 5, found
    assert fpt("report", "result.h5", "--recipe", "recipe.toml", "--out", "report.pdf")["verdict"] == "pass"
    assert "--out" in fpt("export", "result.h5", status=2)["error"]
    from fpt_instrument.daemon.messages import RunReport

    assert "Finding" in RunReport.model_json_schema()["$defs"]
    print("The lowest versions work.")
