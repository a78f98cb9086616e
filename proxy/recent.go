package proxy

// A recent is a set of hashes that forgets the least recently used, and never
// allocates. It is exact but for one answer in a billion.
type recent [1 << 15][4]uint32

// add puts a hash in the set, and reports whether it was new.
func (r *recent) add(hash uint64) (isNew bool) {
	ways, tag := r.place(hash)
	carried := tag
	for i := range ways {
		if ways[i], carried = carried, ways[i]; carried == tag {
			return false
		}
	}
	return true
}

func (r *recent) place(hash uint64) (ways *[4]uint32, tag uint32) {
	return &r[hash%uint64(len(r))], max(uint32(hash>>32), 1)
}
