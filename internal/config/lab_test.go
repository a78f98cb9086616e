package config

import (
	"errors"
	"slices"
	"testing"
)

func TestTheLabTakesOnlyWhatIsNotTheSites(t *testing.T) {
	const (
		ports = "lan: eth1\nwan: eth2\n"
		rest  = "rate: 5mbit\ncontrol: /run/mine\npacket-log-up: /log\n"
	)
	lab := []Value{{Name: "lab", Text: "true"}}
	portFlags := []Value{{Name: "lan", Text: "a"}, {Name: "wan", Text: "b"}}
	for name, c := range map[string]struct {
		path, file  string
		flags       []Value
		lan, socket string
		ignored     []string
	}{
		"no --lab":       {"f", ports + rest, nil, "eth1", "/run/mine", nil},
		"a site's file":  {"f", ports + rest, lab, "", LabControl, []string{"lan", "wan", "control", "packet-log-up"}},
		"the service's":  {DefaultFile, rest, lab, "", LabControl, []string{"control", "packet-log-up"}},
		"a lab's file":   {"f", rest, lab, "", "/run/mine", nil},
		"lab in a file":  {"f", ports + "rate: 5mbit\nlab: on", nil, "", LabControl, []string{"lan", "wan"}},
		"--lab=false":    {"f", ports + rest + "lab: on", []Value{{Name: "lab", Text: "false"}}, "eth1", "/run/mine", nil},
		"ports as flags": {"f", rest + "lab: on", portFlags, "a", "/run/mine", nil},
		"no ports":       {"f", "rate: 5mbit", nil, "", DefaultControl, nil},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := parseFile(c.path, c.file)
			if err != nil {
				t.Fatal(err)
			}
			got, err := New(file, c.flags)
			if err != nil {
				t.Fatal(err)
			}
			if got.LAN != c.lan || got.Socket() != c.socket || !slices.Equal(got.Ignored, c.ignored) || got.Up.Rate != 5e6 {
				t.Errorf("%+v", got)
			}
			if (got.Up.Delay != 0) != (c.lan == "") {
				t.Errorf("the delay is %v", got.Up.Delay)
			}
			if found, err := FindSocket(slices.Concat(file, c.flags)); found != c.socket {
				t.Errorf("a command finds %q, %v", found, err)
			}
		})
	}
	if _, err := New(append(lab, Value{Name: "wan", Text: "eth2"})); !errors.As(err, new(Error)) {
		t.Errorf("--lab with --wan: %v", err)
	}
}
