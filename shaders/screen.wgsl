// Picks the points that the host needs to see, once kernels have left their statistics and marks on the device.
//
// The host appends `compute`, which doubts a point unless every output is surely finite and the filter surely fails.
// It puts in front how many `STATISTICS` and `KERNELS` there are, and the `STRIP` of points that an invocation takes.

struct Counts {
    returned: atomic<u32>,
    dropped: atomic<u32>,
}

@group(0) @binding(7) var<storage, read_write> counts: Counts;
// A bit for each point that the host wants in any case.
@group(0) @binding(8) var<storage, read> asked: array<u32>;
// Point after point, in no order: a tag, and the statistics.
@group(0) @binding(9) var<storage, read_write> returned: array<real>;

fn statistic(index: u32) -> real {
    return results[index * batch.points + point];
}

// A tag has a bit for the doubt of each kernel, then one for that of the screen, and then the point.
const SCREEN_BIT = 1u << KERNELS;
const POINT_SHIFT = KERNELS + 1u;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    var tags: array<u32, STRIP>;
    var count = 0u;
    var dropped = 0u;
    for (var turn = 0u; turn < STRIP; turn++) {
        let index = (group.x * STRIP + turn) * LANES + lane;
        if index >= batch.points {
            break;
        }
        locate(index);
        doubtful = false;
        compute();
        var doubts = select(0u, SCREEN_BIT, doubtful);
        var is_fresh = true;
        for (var kernel = 0u; kernel < KERNELS; kernel++) {
            let mark = marks[kernel * batch.points + point];
            doubts |= (mark & 1u) << kernel;
            is_fresh = is_fresh & (mark >> 1u == batch.stamp);
        }
        let is_wanted = (doubts != 0u) | (((asked[point / 32u] >> (point % 32u)) & 1u) == 1u);
        // A stale point is in neither count, which is how the host learns of it.
        dropped += u32(is_fresh & !is_wanted);
        if is_fresh & is_wanted {
            tags[count] = (point << POINT_SHIFT) | doubts;
            count++;
        }
    }

    atomicAdd(&counts.dropped, dropped);
    let first = atomicAdd(&counts.returned, count);
    for (var place = 0u; place < count; place++) {
        let start = (first + place) * (1u + STATISTICS);
        point = tags[place] >> POINT_SHIFT;
        returned[start] = real(tags[place]);
        for (var index = 0u; index < STATISTICS; index++) {
            returned[start + 1u + index] = statistic(index);
        }
    }
}
