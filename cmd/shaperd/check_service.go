package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/daemon"
	"github.com/shaperd/shaperd/internal/gateway"
)

// A service is how systemd would start the gateway.
type service struct {
	// unit is nil where systemd does not run, or lacks it.
	unit  *daemon.Unit
	path  string
	flags []config.Value
	// flagsUnknown is set if the unit's command line could not be made out.
	flagsUnknown bool
	// mistake is what is wrong with that command line.
	mistake error
}

// findService returns the service that reads the file at path, or nil if none does.
func findService(ctx context.Context, path string) *service {
	s := &service{unit: daemon.FindUnit(ctx), path: config.DefaultFile}
	if s.unit == nil && isMissing(s.path) {
		return nil
	}
	if s.unit != nil {
		s.readCommandLine()
	}
	if path != s.path && !isSameFile(path, s.path) {
		return nil
	}
	return s
}

func (s *service) readCommandLine() {
	arguments, ok := s.unit.Arguments()
	if !ok {
		s.flagsUnknown = true
		return
	}
	cmd := &cobra.Command{}
	flags := addSettings(cmd, func(config.Flag) bool { return true })
	file := addConfigFile(cmd)
	if err := cmd.ParseFlags(arguments); err != nil {
		s.mistake = config.Errorf("the unit's ExecStart: %.200s; mend it with: systemctl edit shaperd", err)
		return
	}
	s.path = file.path
	if cmd.Flags().NArg() > 0 { // systemctl does not show the quotes round a value with spaces
		s.flagsUnknown = true
		return
	}
	s.flags = flags()
}

// check notes what would keep the configuration from running as this service.
func (s *service) check(c *config.Config, findings *gateway.Findings) {
	switch {
	case s.mistake != nil:
		findings.Add("service", s.mistake, "")
	case s.flagsUnknown:
		findings.Warn("service", "the unit's own flags could not be read, and are not checked; put them in the file")
	case c.InLab():
		err := daemon.CheckService(c)
		findings.Add("service", config.Errorf("%w, or check the lab with: shaperd check --lab", err), "")
	case s.unit != nil:
		findings.Add("service", nil, "checked as shaperd.service would run it")
	}
	if s.unit != nil && s.unit.Stale() {
		findings.Warn("service", "systemd has not read the latest change to the unit; run: systemctl daemon-reload")
	}
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return err != nil
}

func isSameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
