g3 1 1 0	# problem blend
 4 3 1 3 0	# vars, algcons, objs, ranges, eqns
 0 1	# nonlinear cons, objs
 0 0	# network cons: nonlinear, linear
 0 3 0	# nonlinear vars in cons, objs, both
 0 0 0 1	# linear network vars; funcs; arith, flags
 0 0 0 0 0	# discrete vars: binary, integer, nonlinear (b,c,o)
 7 4	# nonzeros in Jacobian, gradients
 5 1	# max name lengths: cons/objs, vars
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
S0 1 priority
1 7
S4 1 scaling_factor
0 2
b
0 0 4
3
1 70000
4 2
x2
0 1.5
1 -2
r
4 3
1 1e+05
0 -1 0.5
d1
0 0.75
C0
n0
C1
n0
C2
n0
O0 0
o54
4
n1e+05
o2
n0.5
o2
v2
v2
o2
n2
o2
v1
v1
o2
n1
o2
v0
v0
k3
2
4
6
J0 3
0 1
1 1
2 1
J1 2
0 2.5
3 1
J2 2
1 1
2 -1
G0 4
0 -20
1 0
2 0.25
3 1
