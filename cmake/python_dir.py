"""Print the folder for Python packages under a prefix: one that this interpreter searches, if any is."""

import site
import sys
import sysconfig
from pathlib import Path

prefix = Path(sys.argv[1]).absolute()
searched = [Path(path).relative_to(prefix) for path in site.getsitepackages() if prefix in Path(path).parents]
# Under /usr, lib/python3/dist-packages is wanted and local/lib/... is not.
own = [path for path in searched if path.parts[0].startswith("lib")]
usual = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": str(prefix)})).relative_to(prefix)
print((own[0] if own else usual).as_posix())
