package daemon

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/gateway"
)

// ExitNeedsEdit is the exit code that the unit's RestartPreventExitStatus names: EX_CONFIG. It cannot
// be 2, with which Go also ends after a panic or the watchdog's signal.
const ExitNeedsEdit = 78

// A NeedsEditError is a service's failure to start that another attempt would only repeat.
type NeedsEditError struct{ error }

func (e NeedsEditError) Unwrap() error { return e.error }

// CheckService returns an error if the configuration is not one for a service.
func CheckService(c *config.Config) error {
	file := cmp.Or(c.File, config.DefaultFile)
	switch {
	case c.Lab:
		return config.Errorf("a service does not run the built-in lab; take lab out of %s and the unit", file)
	case c.InLab():
		return config.Errorf("a service does not run the built-in lab; give lan and wan in %s", file)
	}
	return nil
}

// markForSystemd turns the failure of a start that systemd is not to repeat into a [NeedsEditError].
// The configuration is nil if it could not be read.
func markForSystemd(ctx context.Context, c *config.Config, failure error) error {
	if !underSystemd() {
		return failure
	}
	if mistake := lastingMistake(ctx, c, failure); mistake != nil {
		return NeedsEditError{mistake}
	}
	return failure
}

func lastingMistake(ctx context.Context, c *config.Config, failure error) error {
	if c == nil && errors.As(failure, new(syscall.Errno)) {
		return nil // a file that cannot be read may yet be mounted
	}
	if c == nil {
		return failure
	}
	if mistake := cmp.Or(CheckService(c), gateway.LastingMistake(c, failure)); mistake != nil {
		return mistake
	}
	files := outputs(c)
	if files == nil {
		return nil
	}
	unit := FindUnit(ctx)
	if unit != nil && !unit.runsThisProcess() {
		unit = nil
	}
	for _, o := range files {
		if mistake := o.checkPlace(unit); mistake != nil {
			return mistake
		}
	}
	return nil
}
