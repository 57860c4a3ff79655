import os
import re
import subprocess

import httpx

from fpt_instrument import Client

from .support import FPT

TOKEN = "a-token-for-tests"
SMALL_ROI = (2120, 2270, 96, 104)  # over three of the simulator's strips
_HTTP = httpx.Client(trust_env=False, timeout=120, limits=httpx.Limits(max_keepalive_connections=0))


class Daemon:
    """`fpt serve` on a free port, with a state folder of its own."""

    def __init__(self, folder, *options):
        self.data, self._options = folder / "data", options or ("--simulate",)
        self.url = "http://127.0.0.1:0"
        self.environment = os.environ | {"FPT_TOKEN": TOKEN, "FPT_STATE_DIR": str(folder / "state")}
        self.start()

    def start(self, on_same_port=False):
        port = self.url.rpartition(":")[2] if on_same_port else "0"
        command = [*FPT, "serve", "--port", port, "--data-dir", self.data, *self._options]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=self.environment)
        self.url = re.search(r"http://[\d.:]+", self.process.stderr.readline())[0]
        self.client = Client(self.url, TOKEN)

    def stop(self, kill=False):
        self.client.close()
        self.process.kill() if kill else self.process.terminate()
        log = self.process.communicate(timeout=60)[1]
        assert "Traceback" not in log, log

    def post(self, path, **options):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return _HTTP.post(f"{self.url}/v1{path}", headers=headers, **options).raise_for_status().json()

    def upload(self, path, kind="dataset"):
        return self.post(f"/uploads/{kind}?name={path.name}", content=path.read_bytes())["id"]

    def file(self, job, name="capture.h5", index=0):
        return self.data / "datasets" / job.datasets[index] / name

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
