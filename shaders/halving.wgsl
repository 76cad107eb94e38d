// What both kinds of kernel share of `exp(A t)`.
//
// The time is halved until Taylor's series is short. With the fastest decay rate added to the diagonal, that series
// subtracts nothing. Its sum is squared back up, and each row is divided by its own sum after every squaring, since an
// error in that sum would otherwise double. The host puts `SERIES_TERMS` and `MOST_SQUARINGS` in front.

// It depends on the point alone. A way through the system takes up to `components` jumps, however short the time, and
// then each part of the time expects half a jump at most.
fn squarings_for(e_foldings: real, components: u32) -> u32 {
    let parts = 2.0 * (e_foldings + real(components));
    let most = 0.5 * power_of_two(i32(MOST_SQUARINGS));
    let is_in_reach = (e_foldings >= 0.0) & (parts <= most) & is_number(parts);
    check(is_in_reach);
    return (bitcast<u32>(f32(select(real(1), parts, is_in_reach))) >> 23u) - 126u;
}
