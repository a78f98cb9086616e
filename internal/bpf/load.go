// Package bpf loads the BPF objects that are embedded in the binary.
package bpf

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Load loads an object into the kernel, after prepare, if not nil, has adjusted
// it. The caller closes the result.
func Load(object []byte, prepare func(*ebpf.CollectionSpec) error) (*ebpf.Collection, error) {
	return LoadSharing(object, prepare, nil)
}

// LoadSharing is [Load] with some maps that are there already, in place of new ones.
func LoadSharing(object []byte, prepare func(*ebpf.CollectionSpec) error, maps map[string]*ebpf.Map) (*ebpf.Collection, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return nil, err
	}
	if prepare != nil {
		if err := prepare(spec); err != nil {
			return nil, err
		}
	}
	return ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: maps})
}

// Explain adds a cure to the error of an attempt to use a kernel feature. Needs
// says which kernels have the feature.
func Explain(attempt string, err error, needs string) error {
	var verifier *ebpf.VerifierError
	if errors.Is(err, os.ErrPermission) && !errors.As(err, &verifier) {
		return fmt.Errorf("%s: %w; run as root, outside any sandbox that forbids it", attempt, unix.EPERM)
	}
	return fmt.Errorf("%s: %w; this needs %s", attempt, err, needs)
}
