// Package undo collects the steps that take back a set-up, so that a failure
// half way and an orderly end share one path.
package undo

import (
	"errors"
	"slices"
)

// A Stack holds steps to run in reverse order. The zero value is empty.
type Stack struct {
	steps []func() error
}

// Push adds a step.
func (s *Stack) Push(step func() error) { s.steps = append(s.steps, step) }

// Run runs and forgets every step, newest first, and joins their errors.
func (s *Stack) Run() (err error) {
	for _, step := range slices.Backward(s.steps) {
		err = errors.Join(err, step())
	}
	s.steps = nil
	return err
}

// RunIfFailed runs the steps if *err is not nil. Defer it in a constructor.
func (s *Stack) RunIfFailed(err *error) {
	if *err != nil {
		*err = errors.Join(*err, s.Run())
	}
}
