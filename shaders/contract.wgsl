// Moment contractions: sums of products, such as flux times squared surprise over all jumps.
//
// The host cuts long sums into a tree of short ones. So each lane takes whole sums, rounding errors grow only with
// the depth of the tree, and the order of addition is the same on every device.

// Each entry is the cell of a result, and the range of the program that lists the pairs of cells to multiply.
fn contract(table: u32, count: u32) {
    for (var i = lane; i < count; i += TEAM) {
        let entry = table + 3u * i;
        let end = program[entry + 2u];
        var sum = real(0);
        for (var pair = program[entry + 1u]; pair < end; pair += 2u) {
            sum += cell(program[pair]) * cell(program[pair + 1u]);
        }
        store(program[entry], sum);
    }
}
