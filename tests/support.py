"""Small hubs, and the reference data beside the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mohub

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"../shared/{path} is not there")
    return SHARED / path


def study(steps, components, step="1h", surplus=(), **more):
    """A study with the usual carriers that is solved exactly."""
    carriers = {
        name: {"surplus": "allowed"} if name in surplus else {} for name in ("electricity", "heat", "gas", "cooling")
    }
    keys = {"horizon": {"steps": steps, "step": step}, "carriers": carriers, "components": components}
    return mohub.Study.from_dict(keys | {"solver": {"gap": 1e-7}} | more)


def solve(steps, components, **more):
    results = mohub.run(study(steps, components, **more))
    assert results.summary["audit"] == {"passed": True, "violations": []}
    return results


def cost(steps, components, **more):
    return pytest.approx(solve(steps, components, **more).objectives["cost"], rel=1e-5, abs=1e-5)


def values(results, name):
    return pytest.approx(results.plan()[name].values.ravel().tolist(), abs=1e-4)


def market(carrier, price, **more):
    return {"type": "market", "carrier": carrier, "price": price} | more


def demand(carrier, profile, **more):
    return {"type": "demand", "carrier": carrier, "profile": profile} | more


def boiler(commitment=None, more=None, **output):
    return {"type": "converter", "input": "gas", "outputs": {"heat": output}, "commitment": commitment} | (more or {})


def battery(**more):
    return {"type": "storage", "carrier": "electricity", "capacity": 100} | more


def command(*arguments, cwd=None):
    return subprocess.run(
        [sys.executable, "-m", "mohub", *map(str, arguments)], capture_output=True, text=True, cwd=cwd, check=False
    )


def command_json(*arguments, cwd=None):
    done = command(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
