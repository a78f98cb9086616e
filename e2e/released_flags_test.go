package e2e

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shaperd/shaperd/internal/testenv"
)

var (
	helpCommands = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
	helpFlag     = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?  +(.*)$`)
	// literalDefault leaves out the defaults that the help gives in words, after a colon.
	literalDefault = regexp.MustCompile(`\(default "?([^"]*)"?\)$`)
	unknownFlag    = regexp.MustCompile(`unknown flag: (--[\w-]+)`)
)

// A listedFlag is what a command's help says of one flag.
type listedFlag struct {
	short, preset, help string
	takesValue          bool
}

// A helpPage is what a command's help lists.
type helpPage struct {
	commands []string
	flags    map[string]listedFlag
}

func readHelp(t *testing.T, command string) helpPage {
	t.Helper()
	text := run(t, nil, "%s --help", command)
	page := helpPage{flags: map[string]listedFlag{}}
	if section := helpCommands.FindStringSubmatch(text); section != nil {
		for line := range strings.Lines(section[1]) {
			page.commands = append(page.commands, strings.Fields(line)[0])
		}
	}
	for _, line := range helpFlag.FindAllStringSubmatch(text, -1) {
		flag := listedFlag{short: line[1], takesValue: line[3] != "", help: line[4]}
		if preset := literalDefault.FindStringSubmatch(flag.help); preset != nil {
			flag.preset = preset[1]
		}
		page.flags[line[2]] = flag
	}
	if _, ok := page.flags["--help"]; !ok {
		t.Fatalf("cannot read the help of %s:\n%s", command, text)
	}
	return page
}

// knownFlags returns those of the flags that a command takes with a value, even if its
// help hides them. With --help, the command only reads its flags.
func knownFlags(t *testing.T, command string, flags []string) []string {
	t.Helper()
	flags = slices.Clone(flags)
	for len(flags) > 0 {
		p := spawn(t, nil, "%s --help %s=7", command, strings.Join(flags, "=7 "))
		if p.wait() == 0 {
			break
		}
		unknown := unknownFlag.FindStringSubmatch(p.stderr.String())
		if unknown == nil || !slices.Contains(flags, unknown[1]) {
			t.Fatalf("%s: %s", command, &p.stderr)
		}
		flags = slices.DeleteFunc(flags, func(flag string) bool { return flag == unknown[1] })
	}
	return flags
}

// gatewayFlags returns every flag of a gateway, with the -up and -down forms.
func gatewayFlags(t *testing.T, binary string) (all []string) {
	var upForms []string
	for name, flag := range readHelp(t, binary).flags {
		if flag.takesValue {
			all = append(all, name)
			upForms = append(upForms, name+"-up")
		}
	}
	upForms = knownFlags(t, binary, upForms)
	if !slices.Contains(upForms, "--rate-up") {
		t.Fatalf("the hidden flags were not found: %v", upForms)
	}
	for _, name := range upForms {
		all = append(all, name, strings.TrimSuffix(name, "-up")+"-down")
	}
	return all
}

// hiddenFlags returns those of the gateway's flags that a command takes and does not list.
func hiddenFlags(t *testing.T, command string, page helpPage, ofGateway []string) []string {
	var candidates []string
	for _, name := range ofGateway {
		plain := strings.TrimSuffix(strings.TrimSuffix(name, "-up"), "-down")
		_, listed := page.flags[name]
		_, plainListed := page.flags[plain]
		// set also takes, and hides, the settings that need a restart.
		if !listed && (plainListed || strings.HasSuffix(command, " set")) {
			candidates = append(candidates, name)
		}
	}
	return knownFlags(t, command, candidates)
}

// compareCommand checks one command and those below it. The new one may hide a deprecated name.
func compareCommand(t *testing.T, released, now string, ofGateway []string) {
	before := readHelp(t, released)
	after := readHelp(t, now)
	valued := hiddenFlags(t, released, before, ofGateway)
	for name, flag := range before.flags {
		current, listed := after.flags[name]
		if listed && flag.preset != "" && current.preset != flag.preset {
			t.Errorf("%s %s: the default was %q, and is %q", now, name, flag.preset, current.preset)
		}
		if listed && current.takesValue != flag.takesValue {
			t.Errorf("%s %s: only one of the two versions takes a value", now, name)
		}
		if flag.takesValue {
			valued = append(valued, name)
		} else if !listed {
			run(t, nil, "%s --help %s", now, name)
		}
		if flag.short != "" && current.short != flag.short {
			t.Errorf("%s %s has lost its short form %s", now, name, flag.short)
		}
	}
	known := knownFlags(t, now, valued)
	for _, name := range valued {
		if !slices.Contains(known, name) {
			t.Errorf("%s has lost %s", now, name)
		}
	}
	for _, command := range before.commands {
		// An unknown command gets its parent's help.
		if !slices.Contains(after.commands, command) && maps.Equal(readHelp(t, now+" "+command).flags, after.flags) {
			t.Errorf("%s has lost the command %s", now, command)
		} else if command != "help" && command != "completion" { // those two are cobra's
			compareCommand(t, released+" "+command, now+" "+command, ofGateway)
		}
	}
}

func TestReleasedCommandsKeepTheirFlagsAndDefaults(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, old release) {
		compareCommand(t, old.shaperd(), shaperd, gatewayFlags(t, old.shaperd()))
		compareCommand(t, old.shaperbench(), shaperbench, nil)
	})
}

// completions returns the words that a shell is offered after a command line.
func completions(t *testing.T, binary, line string) (words []string) {
	for offer := range strings.Lines(run(t, nil, "%s __complete %s", binary, line)) {
		if !strings.HasPrefix(offer, ":") {
			words = append(words, strings.Fields(offer)[0])
		}
	}
	return words
}

// powerless runs a command without a privilege that it needs. It then ends with the exit
// code 1 if it has understood its flags, and otherwise with 2.
const powerless = "setpriv --bounding-set -net_admin "

func wantUnderstood(t *testing.T, command, flags string) {
	t.Helper()
	p := spawn(t, nil, powerless+"%s %s", command, flags)
	if p.wait() != 1 || !strings.Contains(p.stdout.String()+p.stderr.String(), "CAP_NET_ADMIN") {
		t.Errorf("%s %s is not understood:\n%s%s", command, flags, &p.stdout, &p.stderr)
	}
}

func TestReleasedWordsAreStillAccepted(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	eachRelease(t, func(t *testing.T, old release) {
		// The nth line has the nth word of every flag.
		lines := map[int]string{}
		for name, flag := range readHelp(t, old.shaperd()).flags {
			if !flag.takesValue || name == "--lan" || name == "--wan" { // their words are the machine's ports
				continue
			}
			for n, word := range completions(t, old.shaperd(), name+"=") {
				lines[n] += " " + name + "=" + word
			}
		}
		if !strings.Contains(lines[1], "--poll=") {
			t.Fatalf("the words were not found: %v", lines)
		}
		for _, line := range lines {
			wantUnderstood(t, shaperd+" check --config /dev/null", line)
		}

		linerate := readHelp(t, old.shaperbench()+" linerate")
		for _, name := range []string{"--measures", "--peers", "--sizes"} {
			_, words, _ := strings.Cut(linerate.flags[name].help, "(default: ")
			wantUnderstood(t, shaperbench+" linerate", name+"="+strings.TrimSuffix(words, ")"))
		}
	})
}
