// The order of 2 modulo 15: multiples of 256/4.
OPENQASM 3.0;
include "stdgates.inc";
bit[8] outcome;
qubit[1] clock;
qubit[4] x_0;
h clock[0];
h clock[0];
outcome[0] = measure clock[0];
reset clock[0];
h clock[0];
if (outcome[0]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[1] = measure clock[0];
reset clock[0];
h clock[0];
if (outcome[0]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[1]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[2] = measure clock[0];
reset clock[0];
h clock[0];
if (outcome[0]) {
  p(-0.39269908169872414) clock[0];
}
if (outcome[1]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[2]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[3] = measure clock[0];
reset clock[0];
h clock[0];
if (outcome[0]) {
  p(-0.19634954084936207) clock[0];
}
if (outcome[1]) {
  p(-0.39269908169872414) clock[0];
}
if (outcome[2]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[3]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[4] = measure clock[0];
reset clock[0];
h clock[0];
if (outcome[0]) {
  p(-0.09817477042468103) clock[0];
}
if (outcome[1]) {
  p(-0.19634954084936207) clock[0];
}
if (outcome[2]) {
  p(-0.39269908169872414) clock[0];
}
if (outcome[3]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[4]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[5] = measure clock[0];
reset clock[0];
h clock[0];
x x_0[0];
cx clock[0], x_0[0];
cx clock[0], x_0[2];
x clock[0];
x clock[0];
if (outcome[0]) {
  p(-0.04908738521234052) clock[0];
}
if (outcome[1]) {
  p(-0.09817477042468103) clock[0];
}
if (outcome[2]) {
  p(-0.19634954084936207) clock[0];
}
if (outcome[3]) {
  p(-0.39269908169872414) clock[0];
}
if (outcome[4]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[5]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[6] = measure clock[0];
reset clock[0];
h clock[0];
cswap clock[0], x_0[0], x_0[3];
cswap clock[0], x_0[1], x_0[3];
cswap clock[0], x_0[2], x_0[3];
if (outcome[0]) {
  p(-0.02454369260617026) clock[0];
}
if (outcome[1]) {
  p(-0.04908738521234052) clock[0];
}
if (outcome[2]) {
  p(-0.09817477042468103) clock[0];
}
if (outcome[3]) {
  p(-0.19634954084936207) clock[0];
}
if (outcome[4]) {
  p(-0.39269908169872414) clock[0];
}
if (outcome[5]) {
  p(-0.7853981633974483) clock[0];
}
if (outcome[6]) {
  p(-1.5707963267948966) clock[0];
}
h clock[0];
outcome[7] = measure clock[0];
