"""Newton steps on draws: the shape of a design, from programs that do not grow with the draws.

The *gauge* of a draw is the factor by which it lies beyond the edge of the safe set, seen from a
centre inside that set. So a draw fails where its gauge is above one, and a design is at its level
where the 1 - ε quantile of the gauges is one. The *tail* is the draws whose gauge is above an
`edge`, and the *depth* of each is ln(gauge / edge).

A step minimises the cost, while a quadratic model of the sum of the squared depths stays what it
is, with the edge moved so that the quantile becomes one. docs/mathematics.md has the formulas.
None of this is a promise: that comes from draws which the steps never saw.
"""
