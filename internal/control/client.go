package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"

	"golang.org/x/sys/unix"
)

const maxAnswer = 64 << 20

// GetStatus asks the gateway at path for its status.
func GetStatus(ctx context.Context, path string) (Status, error) {
	return get[Status](ctx, path, "/status")
}

// GetFlows asks the gateway at path for its split connections.
func GetFlows(ctx context.Context, path string) ([]Flow, error) {
	return get[[]Flow](ctx, path, "/flows")
}

func get[T any](ctx context.Context, path, route string) (value T, err error) {
	switch err = fetch(ctx, path, route, &value); {
	case err == nil:
		return value, nil
	case errors.Is(err, fs.ErrPermission):
		return value, fmt.Errorf("missing privilege: only root may open %q; run this with sudo", path)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ECONNREFUSED):
		return value, fmt.Errorf("no gateway is running at %q; start shaperd, or name its socket with --control", path)
	}
	return value, fmt.Errorf("ask the gateway at %q: %w; see its log", path, err)
}

func fetch(ctx context.Context, path, route string, value any) error {
	client := http.Client{Timeout: timeout, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, path) },
	}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost"+route, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return errors.Unwrap(err) // the made-up URL would only confuse
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("it answers %.200q", strings.TrimSpace(string(body)))
	}
	return json.Unmarshal(body, value)
}

func dial(ctx context.Context, path string) (net.Conn, error) {
	return (&net.Dialer{Timeout: timeout}).DialContext(ctx, "unix", path)
}
