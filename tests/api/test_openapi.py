"""The OpenAPI document is true: its examples run, and generated calls keep to it."""

import subprocess
import sys

import pytest

from tests.support.service import QUICK, Api

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "response_headers_conformance",
]


def test_every_example_runs_as_it_stands(api, policy_id):
    ran = set()
    for path, operations in api.http.get("/openapi.json").json()["paths"].items():
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        url = path.replace("{id}", policy_id)
        for example in content.get("application/json", {}).get("examples", {}).values():
            reply = api.http.post(url, json=example["value"]).raise_for_status()
            if path == "/v1/pricings":
                api.result(reply.json()["id"])
            ran.add(path)
        if "text/csv" in content:
            api.http.post(url, content=content["text/csv"]["example"]).raise_for_status()
            ran.add(path)
        assert not content or path in ran
    assert len(ran) == 7


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    """A service of its own, whose jobs are cut short, since a generated one may be huge."""
    with Api(data_dir=tmp_path_factory.mktemp("fuzzed"), job_seconds=0.5) as api:
        yield api


def schemathesis(api, folder, config, *options):
    (folder / "schemathesis.toml").write_text(config)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{api.url}/openapi.json", *options]
    command += ["--checks", ",".join(CHECKS), "--seed", "1", "--max-examples", "12"]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-color"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_generated_calls_keep_to_the_schema(fuzzed, tmp_path):
    pricing = fuzzed.submit(QUICK)
    ids = {
        "pricings": pricing,
        "policies": fuzzed.result(pricing)["policy_id"],
        "datasets": fuzzed.http.post("/v1/datasets", content="1.5,2\n2.5,1\n3.5,4").json()["id"],
    }
    real_ids = "".join(
        f'[[operations]]\ninclude-path-regex = "^/v1/{name}/"\nparameters = {{ id = "{id}" }}\n'
        for name, id in ids.items()
    )
    phases = ["--phases", "fuzzing"]
    schemathesis(fuzzed, tmp_path, real_ids, *phases, "--exclude-method", "DELETE")
    schemathesis(fuzzed, tmp_path, "", *phases, "--include-method", "DELETE")
    assert fuzzed.events("job raised") == []
