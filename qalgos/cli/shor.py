"""``qalgos factor`` and ``qalgos rsa``."""

import re
import sys
from dataclasses import replace
from typing import Annotated, Any

import typer
from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, app, command
from qalgos.cli.console import print_json, print_summary
from qalgos.cli.flow import check_outputs, execute, export, print_record, save_plot, show
from qalgos.progress import note, printable

rsa = typer.Typer(
    help="Textbook RSA and its quantum attacks. For teaching only.", no_args_is_help=True
)
app.add_typer(rsa, name="rsa")

_N = Annotated[int, Option("--n", "-n", help="The modulus.")]
_E = Annotated[int, Option("--e", "-e", help="The public exponent.")]
_CIPHERTEXT = Annotated[list[str], Argument(help="The numbers that encrypt printed.")]
_TEXT = Annotated[bool, Option("--text", help="Even a single number stands for a text.")]


@command("factor")
def factor(
    flags: Flags,
    number: Annotated[int | None, Argument(help="N, the number to factor.")] = None,
    base: Annotated[int | None, Option(help="For the first attempt. Default: random.")] = None,
    arithmetic: Annotated[str | None, Option(help="compact, windowed or fourier.")] = None,
    recycle: Annotated[bool, Option(help="Use one clock qubit again and again.")] = True,
    bits: Annotated[
        int | None, Option(help="In place of N: count gates for N of this size.")
    ] = None,
) -> None:
    """Factor a number with Shor's algorithm."""
    check_outputs(flags)
    if (number is None) == (bits is None):
        raise qalgos.InputError("Give either N, or --bits with --dry-run.")
    from qalgos.algorithms.shor.planning import MAX_RUN_BITS, arithmetic_for, require_runnable

    if number is None or (flags.dry_run and number.bit_length() > MAX_RUN_BITS):
        if not flags.dry_run or flags.export or flags.plot or flags.submit:
            raise qalgos.InputError("No circuit is built at this size. Use --dry-run alone.")
        if arithmetic not in (None, "windowed") or not recycle or flags.backend:
            raise qalgos.InputError(
                "The formulas count windowed arithmetic with a recycled clock, for no device. "
                "Use --dry-run alone."
            )
        print_record(qalgos.factor_resources(number.bit_length() if number else bits or 0), flags)
        return
    options: dict[str, Any] = {"base": base, "recycle": recycle, "seed": flags.seed}
    if flags.dry_run or flags.submit:
        if flags.submit:
            require_runnable(number, recycle)
        arithmetic = arithmetic or arithmetic_for(number, flags.profile)
        execute(qalgos.plan_factor(number, arithmetic=arithmetic, **options), flags)
        return
    _finish(
        qalgos.factor(
            number, arithmetic=arithmetic, backend=flags.profile, shots=flags.shots, **options
        ),
        flags,
    )


def _finish(result: Any, flags: Flags) -> None:
    show(result, replace(flags, plot=None))
    if result.last_order:
        export(result.execution.circuits, flags)
        if flags.plot:
            save_plot(result.last_order, flags.plot)
    elif flags.plot or flags.export:
        note("No circuit was needed, so no file was written.")


@command("keygen", rsa, only=("seed", "json"))
def keygen(
    flags: Flags,
    bits: Annotated[int, Option(help="Size of the modulus.")] = 12,
    p: Annotated[int | None, Option("--p", "-p", help="A prime of your own.")] = None,
    q: Annotated[int | None, Option("--q", "-q", help="Another.")] = None,
    e: Annotated[int | None, Option("--e", "-e", help="The public exponent.")] = None,
) -> None:
    """Make a key pair."""
    public, private = qalgos.rsa.generate_keys(bits, p=p, q=q, e=e, seed=flags.seed)
    keys = public._asdict() | private._asdict()
    print_json(keys) if flags.json else print_summary({k: str(v) for k, v in keys.items()})


@command("encrypt", rsa, only=("json",))
def encrypt(
    flags: Flags,
    message: Annotated[str, Argument(help="A number below n, or a text.")],
    n: _N,
    e: _E,
    text: Annotated[bool, Option("--text", help="Take digits as a text too.")] = False,
) -> None:
    """Encrypt with a public key."""
    is_number = re.fullmatch(r"[0-9]{1,4000}", message) and not text
    secret = qalgos.rsa.encrypt(int(message) if is_number else message, (n, e))
    if flags.json:
        print_json({"ciphertext": secret})
    else:  # A comma marks even a text of one byte as a text.
        print(
            secret
            if isinstance(secret, int)
            else ",".join(map(str, secret)) + "," * (len(secret) < 2)
        )


def _ciphertext(words: list[str], text: bool) -> int | list[int]:
    joined = " ".join(words)
    if not re.fullmatch(r"[0-9,\s\[\]]*", joined):
        raise qalgos.InputError("The ciphertext must be whole numbers, with commas between them.")
    blocks = [int(word) for word in re.findall(r"\d+", joined)]
    return blocks[0] if joined.strip().isdigit() and not text else blocks


@command("decrypt", rsa, only=("json",))
def decrypt(
    flags: Flags,
    ciphertext: _CIPHERTEXT,
    n: _N,
    d: Annotated[int, Option("--d", "-d", help="The private exponent.")],
    text: _TEXT = False,
) -> None:
    """Decrypt with a private key."""
    message = qalgos.rsa.decrypt(_ciphertext(ciphertext, text), (n, d))
    print_json({"message": message}) if flags.json else print(printable(str(message), sys.stdout))


@command("crack", rsa, only=("backend", "shots", "seed", "json", "plot", "export", "force"))
def crack(
    flags: Flags,
    ciphertext: _CIPHERTEXT,
    n: _N,
    e: _E,
    method: Annotated[str, Option(help="factor n, or find the ciphertext's order.")] = "factor",
    text: _TEXT = False,
) -> None:
    """Decrypt with the public key alone. `qalgos factor N --dry-run` prices the attack."""
    check_outputs(flags)
    secret = _ciphertext(ciphertext, text)
    _finish(
        qalgos.rsa.crack(
            secret, (n, e), method=method, backend=flags.profile, shots=flags.shots, seed=flags.seed
        ),
        flags,
    )
