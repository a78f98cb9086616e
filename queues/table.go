package queues

import (
	"fmt"
	"slices"

	"github.com/shaperd/shaperd/internal/choice"
)

// table lists every discipline. The first is the default.
var table = []struct {
	name string
	make func(*backlog, Options) discipline
}{
	{"droptail", newDropTail},
	{"randomdrop", newRandomDrop},
}

// A Discipline names a way to run a buffer. The zero value is drop-tail.
type Discipline struct {
	index int
}

// Names returns the name of every discipline.
func Names() []string {
	var names []string
	for _, entry := range table {
		names = append(names, entry.name)
	}
	return names
}

// Parse reads the name of a discipline.
func Parse(text string) (Discipline, error) {
	name, options, err := choice.Split(text)
	if err != nil {
		return Discipline{}, err
	}
	index := slices.Index(Names(), name)
	if index < 0 {
		return Discipline{}, fmt.Errorf("no such queue; use %s", choice.Or(Names()))
	}
	if _, err := choice.Parse(name, options, nil); err != nil {
		return Discipline{}, err
	}
	return Discipline{index: index}, nil
}

func (d Discipline) String() string { return table[d.index].name }
