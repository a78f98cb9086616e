//go:debug netdns=go

// Command shaperd is an inline gateway that runs a small-buffer link at line rate.
package main

import (
	"os"
	"runtime"

	"github.com/shaperd/shaperd/internal/cli"
)

func main() {
	// The forwarding thread must never wait for another goroutine to yield.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	root := gatewayCommand()
	root.AddCommand(demoCommand(), statusCommand(), flowsCommand(), hostsCommand(), setCommand(), reloadCommand(), checkCommand(), planCommand(), detachCommand())
	os.Exit(cli.Run(root))
}
