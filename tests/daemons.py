import os
import re
import subprocess

from fpt_instrument import Client

from .support import FPT

TOKEN = "a-token-for-tests"
SMALL_ROI = (2120, 2270, 96, 104)  # over three of the simulator's strips


class Daemon:
    """`fpt serve` on a free port, with a state folder of its own."""

    def __init__(self, folder, *options):
        self.data, self._options = folder / "data", options or ("--simulate",)
        self.environment = os.environ | {"FPT_TOKEN": TOKEN, "FPT_STATE_DIR": str(folder / "state")}
        self.start()

    def start(self):
        command = [*FPT, "serve", "--port", "0", "--data-dir", self.data, *self._options]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=self.environment)
        self.url = re.search(r"http://[\d.:]+", self.process.stderr.readline())[0]
        self.client = Client(self.url, TOKEN)

    def stop(self, kill=False):
        self.client.close()
        self.process.kill() if kill else self.process.terminate()
        log = self.process.communicate(timeout=60)[1]
        assert "Traceback" not in log, log

    def file(self, job, name="capture.h5", index=0):
        return self.data / "datasets" / job.datasets[index] / name

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
