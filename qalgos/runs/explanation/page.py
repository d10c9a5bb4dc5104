"""An explanation as HTML. It holds no script, and every text in it is escaped."""

from collections import Counter
from html import escape
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit

if TYPE_CHECKING:
    from qalgos.runs.explanation.stages import Explanation, Stage

_MOST_BARS = 8
_DRAWN_GATES, _DRAWN_QUBITS = 40, 20
_STYLE = """
.qalgos-explain section { border-top: 1px solid #8886; padding: .2em 0 .8em }
.qalgos-explain h3 { margin: .6em 0 .2em }
.qalgos-explain small { font-weight: normal; opacity: .75; white-space: nowrap }
.qalgos-explain .registers { display: flex; flex-wrap: wrap; gap: .6em 2em; margin: .6em 0 }
.qalgos-explain .register { flex: 0 1 20em; font-size: .9em }
.qalgos-explain .row { display: grid; grid-template-columns: 8em 1fr 4.2em; gap: .4em }
.qalgos-explain .row span { overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
.qalgos-explain .row span:last-child { text-align: right; white-space: nowrap }
.qalgos-explain .bar { background: #0072b2; height: .8em; margin-top: .35em; min-width: 1px }
.qalgos-explain pre { overflow-x: auto; font-size: .75em; line-height: 1.15; white-space: pre }
"""


def render_document(explanation: "Explanation") -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(explanation.title)}</title><style>:root {{ color-scheme: light dark }} "
        "body { font: 16px/1.45 system-ui, sans-serif; max-width: 60em; margin: auto; "
        f"padding: 0 1em }}</style></head><body>{render_fragment(explanation)}</body></html>\n"
    )


def render_fragment(explanation: "Explanation") -> str:
    head = f"<h2>{escape(explanation.title)}</h2><p>{escape(explanation.note)}</p>"
    stages = "".join(_stage(k, stage) for k, stage in enumerate(explanation.stages, 1))
    return f'<style>{_STYLE}</style><div class="qalgos-explain">{head}{stages}</div>'


def _stage(number: int, stage: "Stage") -> str:
    cost = f"<small>{stage.gates:,} CX, {stage.share:.0%}</small>"
    registers = "".join(_register(*pair) for pair in stage.distributions.items())
    return (
        f"<section><h3>{number}. {escape(stage.name)} {cost}</h3><p>{escape(stage.text)}</p>"
        f'<div class="registers">{registers}</div><details><summary>Circuit</summary>'
        f"<pre>{escape(_drawing(stage.circuit))}</pre></details></section>"
    )


def _register(name: str, shares: dict[str, float]) -> str:
    likely = sorted(shares, key=lambda label: -round(shares[label], 9))[:_MOST_BARS]
    rows = {label: share for label, share in shares.items() if label in likely}
    if (hidden := len(shares) - len(rows)) > 0:
        rows[f"{hidden:,} others"] = 1 - sum(rows.values())
    bars = "".join(
        f'<div class="row"><span>{escape(label)}</span><div class="bar" '
        f'style="width:{100 * share:.1f}%"></div><span>{share:.1%}</span></div>'
        for label, share in rows.items()
    )
    return f'<div class="register"><b>{escape(name)}</b>{bars}</div>'


def _drawing(circuit: QuantumCircuit) -> str:
    shown = circuit.copy_empty_like()
    for item in circuit.data[:_DRAWN_GATES]:
        shown._append(item)
    if not shown.data:
        return "No gates."
    if len({qubit for item in shown.data for qubit in item.qubits}) > _DRAWN_QUBITS:
        counts = Counter(item.name for item in circuit.data).most_common(_DRAWN_GATES)
        return "\n".join(f"{count:,} × {name}" for name, count in counts)
    text = shown.draw("text", fold=-1, idle_wires=False, cregbundle=False).single_string()
    return text + f"\n... and {len(circuit.data) - len(shown.data):,} more" * (
        len(circuit.data) > _DRAWN_GATES
    )
