package main

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shaperd/shaperd/internal/config"
)

// addSettings gives the command a flag for each setting that it wants, and
// returns a function that collects those that the user gave.
func addSettings(cmd *cobra.Command, wanted func(config.Flag) bool) (given func() []config.Value) {
	cmd.Flags().SortFlags = false
	var flags []*pflag.Flag
	for _, f := range config.Flags() {
		if wanted(f) {
			if f.Switch {
				cmd.Flags().VarPF(&switchText{"false"}, f.Name, "", f.Help).NoOptDefVal = "true"
			} else {
				cmd.Flags().String(f.Name, f.Default, f.Help)
			}
			flag := cmd.Flags().Lookup(f.Name)
			flag.Hidden = f.OneWay() // the help describes them in one sentence
			flags = append(flags, flag)
			if !f.IsPath() && f.Name != "control" {
				_ = cmd.RegisterFlagCompletionFunc(f.Name, offer(f.Choices)) // the flag is there, and has none yet
			}
		}
	}
	return func() (values []config.Value) {
		for _, flag := range flags {
			if flag.Changed {
				values = append(values, config.Value{Name: flag.Name, Text: flag.Value.String()})
			}
		}
		return values
	}
}

// offer has a shell offer some words, or none, in place of files.
func offer(choices func() []string) cobra.CompletionFunc {
	return func(*cobra.Command, []string, string) (words []string, _ cobra.ShellCompDirective) {
		if choices != nil {
			words = choices()
		}
		return words, cobra.ShellCompDirectiveNoFileComp
	}
}

func withoutDefault(help string) string {
	help, _, _ = strings.Cut(help, " (default")
	return help
}

// A switchText looks like a boolean flag, and leaves its words to the setting.
type switchText struct{ text string }

func (s *switchText) Set(text string) error { s.text = text; return nil }
func (s *switchText) String() string        { return s.text }
func (*switchText) Type() string            { return "bool" }
func (*switchText) IsBoolFlag() bool        { return true }

// A configFile is the one that --config names, or else the default.
type configFile struct {
	path string
	cmd  *cobra.Command
}

// addConfigFile gives the command --config.
func addConfigFile(cmd *cobra.Command) *configFile {
	f := &configFile{cmd: cmd}
	cmd.Flags().StringVar(&f.path, "config", config.DefaultFile, "YAML `file` whose keys are the flags' names; flags win")
	return f
}

// read returns an empty path if no file is named and the default does not exist.
func (f *configFile) read() (path string, values []config.Value, err error) {
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) && !f.cmd.Flags().Changed("config") {
		return "", nil, nil
	}
	values, err = config.ReadFile(f.path)
	return f.path, values, err
}

// addSome gives the command the named settings, and --config. The returned function
// takes them from the flags or, if none is given, from the file.
func addSome(cmd *cobra.Command, names ...string) (read func() (*config.Config, error)) {
	flags := addSettings(cmd, func(f config.Flag) bool { return slices.Contains(names, f.Name) })
	file := addConfigFile(cmd)
	return func() (*config.Config, error) {
		if values := flags(); values != nil {
			return config.New(values)
		}
		_, values, err := file.read()
		if err != nil {
			return nil, err
		}
		return config.New(slices.DeleteFunc(values, func(v config.Value) bool { return !slices.Contains(names, v.Name) }))
	}
}

// choosesGateway reports whether a command that talks to a gateway takes the setting to say which one.
func choosesGateway(f config.Flag) bool { return f.Name == "control" || f.Name == "lab" }

// addControl gives the command --control, --lab and --config, and returns a function that finds the socket.
func addControl(cmd *cobra.Command) (socket func() (string, error)) {
	flags := addSettings(cmd, choosesGateway)
	file := addConfigFile(cmd)
	cmd.Flags().Lookup("lab").Usage = "talk to the gateway that was started with --lab, at " + config.LabControl
	cmd.Flags().Lookup("config").Usage = "the `file` in which to look for the control socket's path"
	return func() (string, error) {
		if cmd.Flags().Changed("control") {
			return config.FindSocket(flags())
		}
		_, values, err := file.read()
		if err != nil {
			return "", err
		}
		return config.FindSocket(append(values, flags()...))
	}
}
