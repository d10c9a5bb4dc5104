// The QFT of a comb of period 2: outcomes 0 and 4, equally often.
OPENQASM 3.0;
include "stdgates.inc";
bit[3] meas;
qubit[3] q;
h q[1];
h q[2];
h q[2];
cp(1.5707963267948966) q[1], q[2];
cp(0.7853981633974483) q[0], q[2];
h q[1];
cp(1.5707963267948966) q[0], q[1];
h q[0];
swap q[2], q[0];
barrier q[0], q[1], q[2];
meas[0] = measure q[0];
meas[1] = measure q[1];
meas[2] = measure q[2];
