"""Toffolis of Qualtran's ``ModExp`` for each bit size. Uncomputing an AND is free there."""

import json
import sys

from qualtran.bloqs.cryptography.rsa import ModExp
from qualtran.resource_counting import QECGatesCost, get_cost_value
from sympy import Symbol

n = Symbol("n", positive=True, integer=True)
bloq = ModExp(base=Symbol("g"), mod=Symbol("N"), exp_bitsize=2 * n, x_bitsize=n)
toffolis = get_cost_value(bloq, QECGatesCost()).total_t_and_ccz_count()["n_ccz"]
print(json.dumps([int(toffolis.subs(n, int(bits))) for bits in sys.argv[1:]]))
