// Package version names the build.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set by the linker in a packaged build.
var release string

// String returns the release, or else the version that Go derives from the commit.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "unknown"
}
