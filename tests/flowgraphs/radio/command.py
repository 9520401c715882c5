"""`gr-crmoop` in a process of its own."""

import json
import re
import signal
import subprocess
import sys


class Command:
    def __init__(self, folder, arguments, inside=()):
        folder.mkdir()
        self._out, self._err = folder / "out", folder / "err"
        command = [sys.executable, "-c", "from gnuradio.crmoop.cli.main import main; main()", *arguments]
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                list(map(str, [*inside, *command])), stdout=out, stderr=err, cwd=folder
            )

    @property
    def errors(self):
        return self._err.read_text()

    def shown(self, what):
        """The newest figure in front of `what` on the progress lines."""
        assert self.process.poll() is None, self.errors
        return int([0, *re.findall(rf"(?m)^\d+ s:.*?(\d+) {what}", self.errors)][-1])

    def output(self, status):
        assert self.process.wait(60) == status, self.errors
        assert "Traceback" not in self.errors
        return self._out.read_text()

    def interrupt(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return json.loads(self.output(130))
