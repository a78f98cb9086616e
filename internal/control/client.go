package control

import (
	"bytes"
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

	"github.com/shaperd/shaperd/internal/config"
)

const maxAnswer = 64 << 20

// GetStatus asks the gateway at path for its status.
func GetStatus(ctx context.Context, path string) (Status, error) {
	return ask[Status](ctx, path, "/status", nil)
}

// GetFlows asks the gateway at path for its split connections.
func GetFlows(ctx context.Context, path string) ([]Flow, error) {
	return ask[[]Flow](ctx, path, "/flows", nil)
}

// GetHosts asks the gateway at path for the usage of each lan host.
func GetHosts(ctx context.Context, path string) ([]Host, error) {
	return ask[[]Host](ctx, path, "/hosts", nil)
}

// Set has the gateway at path change some settings, which are by name.
func Set(ctx context.Context, path string, settings map[string]string) (Change, error) {
	body, _ := json.Marshal(settings) // texts always encode
	return ask[Change](ctx, path, "/set", body)
}

// Reload has the gateway at path read its file again.
func Reload(ctx context.Context, path string) (Change, error) {
	return ask[Change](ctx, path, "/reload", []byte{})
}

// A refusal is the gateway's own word for why it has made no change.
type refusal struct{ error }

// ask posts the body, if it is not nil.
func ask[T any](ctx context.Context, path, route string, body []byte) (value T, err error) {
	var refused refusal
	switch err = fetch(ctx, path, route, body, &value); {
	case err == nil:
		return value, nil
	case errors.As(err, &refused):
		return value, refused.error
	case errors.Is(err, fs.ErrPermission):
		return value, fmt.Errorf("missing privilege: only root may open %q; run this with sudo", path)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ECONNREFUSED):
		return value, fmt.Errorf("no gateway is running at %q; start shaperd, or name its socket with --control", path)
	case errors.Is(err, context.DeadlineExceeded):
		return value, fmt.Errorf("the gateway at %q does not answer; if it hangs, the wire does as --on-failure says until you restart it", path)
	}
	return value, fmt.Errorf("ask the gateway at %q: %w; see its log", path, err)
}

func fetch(ctx context.Context, path, route string, posted []byte, value any) error {
	client := http.Client{Timeout: timeout, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, path) },
	}}
	method := http.MethodGet
	if posted != nil {
		method, client.Timeout = http.MethodPost, changeTimeout
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, bytes.NewReader(posted))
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
	switch text := strings.TrimSpace(string(body)); {
	case response.StatusCode == http.StatusOK:
		return json.Unmarshal(body, value)
	case response.StatusCode == http.StatusUnprocessableEntity:
		return refusal{config.Errorf("nothing is changed: %.2000s", text)}
	case response.StatusCode == http.StatusServiceUnavailable && posted != nil:
		return refusal{fmt.Errorf("nothing is changed: %.2000s", text)}
	case response.StatusCode == http.StatusNotFound:
		return refusal{errors.New("the running gateway is older than this command; restart it")}
	default:
		return fmt.Errorf("it answers %.200q", text)
	}
}

func dial(ctx context.Context, path string) (net.Conn, error) {
	return (&net.Dialer{Timeout: timeout}).DialContext(ctx, "unix", path)
}
