package daemon

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/shaperd/shaperd/internal/config"
)

// A Unit is shaperd.service as systemd has loaded it, with its drop-ins.
type Unit struct{ properties map[string]string }

// FindUnit returns nil if systemd does not run, does not answer, or has no such unit.
func FindUnit(ctx context.Context) *Unit {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	text, err := exec.CommandContext(ctx, "systemctl", "show", "shaperd.service").Output()
	if err != nil {
		return nil
	}
	u := parseUnit(string(text))
	if u.properties["LoadState"] != "loaded" {
		return nil
	}
	return u
}

// parseUnit reads the output of systemctl show. A property that has several lines becomes one list.
func parseUnit(text string) *Unit {
	u := &Unit{properties: map[string]string{}}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, "=")
		u.properties[name] = strings.TrimSpace(u.properties[name] + " " + value)
	}
	return u
}

// Arguments returns those that the unit gives shaperd. It fails if a wrapper or a variable hides them.
func (u *Unit) Arguments() (arguments []string, ok bool) {
	_, command, _ := strings.Cut(u.properties["ExecStart"], "argv[]=")
	command, _, _ = strings.Cut(command, " ; ")
	words := strings.Fields(command)
	if len(words) == 0 || filepath.Base(words[0]) != "shaperd" || strings.Contains(command, "$") {
		return nil, false
	}
	return words[1:], true
}

// Stale reports whether the unit's files have changed since systemd read them.
func (u *Unit) Stale() bool { return u.properties["NeedDaemonReload"] == "yes" }

func (u *Unit) runsThisProcess() bool { return u.properties["MainPID"] == strconv.Itoa(os.Getpid()) }

// list splits a property at its spaces, but for those in quotes.
func (u *Unit) list(property string) (items []string) {
	for rest := u.properties[property]; rest != ""; rest = strings.TrimSpace(rest) {
		item, _, _ := strings.Cut(rest, " ")
		length := len(item)
		if quoted, err := strconv.QuotedPrefix(rest); err == nil {
			length = len(quoted)
			item, _ = strconv.Unquote(quoted) // it has just been found valid
		}
		items = append(items, item)
		rest = rest[length:]
	}
	return items
}

// directories returns those that systemd makes for the service before it starts.
func (u *Unit) directories() (paths []string) {
	for property, parent := range map[string]string{
		"RuntimeDirectory":       "/run",
		"StateDirectory":         "/var/lib",
		"CacheDirectory":         "/var/cache",
		"LogsDirectory":          "/var/log",
		"ConfigurationDirectory": "/etc",
	} {
		for _, name := range u.list(property) {
			paths = append(paths, resolve(filepath.Join(parent, name)))
		}
	}
	return paths
}

// mounts returns, for each tree that the unit mounts anew, whether it can be written.
func (u *Unit) mounts() map[string]bool {
	writable := map[string]bool{"/": true}
	mount := func(canWrite bool, paths ...string) {
		for _, path := range paths {
			writable[resolve(strings.TrimLeft(path, "-+"))] = canWrite
		}
	}
	switch u.properties["ProtectSystem"] {
	case "strict":
		mount(false, "/")
		mount(true, "/dev", "/proc", "/sys")
		mount(true, "/run") // systemd 252 leaves it so even for a unit that does not ask
	case "full":
		mount(false, "/usr", "/boot", "/efi", "/etc")
	case "yes":
		mount(false, "/usr", "/boot", "/efi")
	}
	mount(u.properties["ProtectHome"] == "no", "/home", "/root", "/run/user")
	if u.properties["PrivateTmp"] != "no" {
		mount(true, "/tmp", "/var/tmp")
	}
	for _, bind := range u.list("BindPaths") { // SOURCE:TARGET:OPTIONS
		fields := strings.Split(bind, ":")
		mount(true, fields[min(1, len(fields)-1)])
	}
	for _, tmpfs := range u.list("TemporaryFileSystem") { // TARGET:OPTIONS
		target, options, _ := strings.Cut(tmpfs, ":")
		mount(!strings.Contains(","+options+",", ",ro,"), target)
	}
	mount(true, u.directories()...)
	mount(true, u.list("ReadWritePaths")...)
	mount(false, u.list("ReadOnlyPaths")...)
	mount(false, u.list("InaccessiblePaths")...)
	return writable
}

// checkMount returns an error if the unit makes the place of a resolved path read-only.
func (u *Unit) checkMount(path string) error {
	mounts := u.mounts()
	for tree := path; ; tree = filepath.Dir(tree) {
		writable, mounted := mounts[tree]
		if writable {
			return nil
		}
		if mounted {
			return config.Errorf("the service may not write %q; use /var/log/shaperd for a record and /run/shaperd "+
				"for a socket, or add ReadWritePaths=%s under [Service] with: systemctl edit shaperd",
				path, filepath.Dir(path))
		}
	}
}

// locate resolves a path as the service would, whose working directory is not the caller's.
func (u *Unit) locate(path string) string {
	if !filepath.IsAbs(path) {
		path = filepath.Join("/", strings.TrimLeft(u.properties["WorkingDirectory"], "!-"), path)
	}
	return resolve(path)
}

// resolve follows the symbolic links in as much of an absolute path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	path = filepath.Clean(path)
	if filepath.Dir(path) == path {
		return path
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}
