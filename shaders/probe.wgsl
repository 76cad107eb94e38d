// Shows the host what a device makes of `arithmetic.wgsl`. It is the `compute` of an unrolled kernel.

fn compute() {
    report(0u, quotient(by_point(0u), by_point(1u)));
    report(1u, root(by_point(1u)));
    // Products, so that infinity and NaN also arise on the device.
    require_at_most(by_point(2u) * by_point(3u), by_point(4u) * by_point(5u));
}
