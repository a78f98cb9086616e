// Package version names the build.
package version

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"sync"
)

// release is set by the linker, as make does it.
var release string

// String returns the release, or else the version that Go derives from the commit, or else
// a digest of the binary.
var String = sync.OnceValue(func() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	sum := sha256.New()
	if self, err := os.Open("/proc/self/exe"); err == nil {
		_, _ = io.Copy(sum, self) // any part of it tells builds apart
		_ = self.Close()
	}
	return fmt.Sprintf("0.0.0+binary%x", sum.Sum(nil)[:6])
})
