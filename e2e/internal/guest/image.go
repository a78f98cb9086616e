package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

// mainScript is what the init of scripts/guests runs.
var mainScript = fmt.Sprintf(`#!/bin/sh
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
modprobe -a virtio_pci virtio_net igb e1000e vmxnet3
ip link set lo up
port=$(basename "$(dirname "$(grep -l %s /sys/class/net/*/address)")")
ip link set "$port" name manage up && ip address add %s/24 dev manage
%s
`, macOf(manage), agentAddress, agentPath)

var library = regexp.MustCompile(`(?m)(/\S+) \(0x`)

// makeImage adds the agent and some programs, with their libraries, to a kernel's base.cpio. A
// program that is given by its path has the same one in the guest.
func makeImage(base, dir string, programs []string) (path string, err error) {
	root := filepath.Join(dir, "root")
	defer func() { err = errors.Join(err, os.RemoveAll(root)) }()
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	files := map[string]string{agentPath: self}
	for _, program := range programs {
		if filepath.IsAbs(program) {
			files[program] = program
		} else if files["/usr/bin/"+program], err = exec.LookPath(program); err != nil {
			return "", err
		}
	}
	var needed []string
	for _, from := range files {
		listed, _ := exec.Command("ldd", from).Output() // it fails for a static program
		for _, match := range library.FindAllStringSubmatch(string(listed), -1) {
			needed = append(needed, match[1])
		}
	}
	for _, path := range needed {
		files[path] = path
	}
	for to, from := range files {
		if out, err := exec.Command("install", "-D", from, root+to).CombinedOutput(); err != nil {
			return "", fmt.Errorf("%w: %s", err, out)
		}
	}
	if err := os.WriteFile(root+"/main", []byte(mainScript), 0o755); err != nil {
		return "", err
	}
	path = filepath.Join(dir, "image.cpio")
	pack := exec.Command("sh", "-ec", `cat "$1" >"$2"; cd "$3"; find . | cpio --create --format newc --owner 0:0 --quiet >>"$2"`, "sh", base, path, root)
	if out, err := pack.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return path, nil
}
