package config

import (
	"cmp"
	"path/filepath"
	"slices"
)

// LabControl is the control socket of a gateway that has --lab and names none. It is not
// DefaultControl, so that a command meant for the lab never reaches the service, or the reverse.
const LabControl = "/run/shaperd/lab.sock"

// Socket returns the path of the control socket.
func (c *Config) Socket() string {
	if c.Lab {
		return cmp.Or(c.Control, LabControl)
	}
	return cmp.Or(c.Control, DefaultControl)
}

// FindSocket returns the control socket of a gateway with these values, whatever mistakes the others have.
func FindSocket(values []Value) (string, error) {
	choice, err := chooseLab(values)
	if err != nil {
		return "", err
	}
	c := &Config{Lab: choice.lab}
	for _, v := range values {
		if v.Name != "control" || choice.ignores(v) {
			continue
		}
		if err := c.set(v, false); err != nil {
			return "", Errorf("%v: %w", v, err)
		}
	}
	return c.Socket(), nil
}

// A labChoice is the outcome of --lab, --lan and --wan together.
type labChoice struct {
	lab bool
	// siteFile is set if the file is that of a gateway on real ports, which may be running.
	siteFile bool
}

// chooseLab lets lab win over a file's ports, and ports given as flags over a file's lab.
func chooseLab(values []Value) (choice labChoice, err error) {
	var labFlag, portFlag bool
	for _, v := range values {
		switch {
		case v.Name == "lab":
			if choice.lab, err = ParseSwitch(v.Text); err != nil {
				return choice, Errorf("%v: %w", v, err)
			}
			labFlag = v.Origin == ""
		case v.namesPort() && v.Origin == "":
			portFlag = true
		case v.namesPort():
			choice.siteFile = true
		}
	}
	if choice.lab && labFlag && portFlag {
		return choice, Errorf("--lab has ports of its own; leave out either --lab, or --lan and --wan")
	}
	choice.lab = choice.lab && !portFlag
	// The service's ports may be in its unit.
	if labFlag && slices.ContainsFunc(values, func(v Value) bool { return filepath.Clean(v.File()) == DefaultFile }) {
		choice.siteFile = true
	}
	return choice, nil
}

// ignores reports whether the value belongs to the site's own gateway, and so not to the lab.
func (l labChoice) ignores(v Value) bool {
	if !l.lab || !l.siteFile || v.Origin == "" {
		return false
	}
	flag, _ := lookUp(v.Name)
	return flag.siteOnly
}

func (v Value) namesPort() bool { return v.Name == "lan" || v.Name == "wan" }
