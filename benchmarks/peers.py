"""Running a peer's code in a virtual environment of its own, made on first use."""

import json
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).parent
_PACKAGES = {
    "mqt": ["mqt.ddsim==2.7.0", "mqt.bench==2.3.0", "qiskit==2.6.3"],
    "qls": ["quantum-linear-solvers==0.1.1", "qiskit==0.46.3", "qiskit-aer<0.15"],
    "qrisp": ["qrisp==0.9.10"],
    "qualtran": ["qualtran==0.7.0"],
}


def ask(peer, *arguments):
    """What ``peer_scripts/run_<peer>.py`` prints as JSON; None if the peer fails."""
    home = _HERE.parent / ".venv-peers" / peer
    python, ready = home / "bin" / "python", home / "installed"
    try:
        if not ready.exists():
            subprocess.run([sys.executable, "-m", "venv", home], check=True)
            install = [python, "-m", "pip", "install", "--quiet", *_PACKAGES[peer]]
            subprocess.run(install, check=True, capture_output=True)
            ready.touch()
        command = [python, _HERE / "peer_scripts" / f"run_{peer}.py", *map(str, arguments)]
        done = subprocess.run(command, check=True, capture_output=True, text=True, timeout=150)
    except subprocess.SubprocessError as error:
        print(f"{peer} is left out: {str(error.stderr or error)[-300:]}", file=sys.stderr)
        return None
    return json.loads(done.stdout.splitlines()[-1])
