package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/shaperd/shaperd/internal/lab"
	"github.com/shaperd/shaperd/internal/namespace"
)

// certify returns the settings of a server with a certificate of its own, and of a client that trusts it.
func (r *rig) certify() (server, client *tls.Config) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	check(r.t, err)
	template := &x509.Certificate{DNSNames: []string{"server.example"}, NotAfter: time.Now().Add(time.Hour)}
	raw, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(r.t, err)
	certificate, err := x509.ParseCertificate(raw)
	check(r.t, err)
	roots, protocols := x509.NewCertPool(), []string{"bulk"}
	roots.AddCert(certificate)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{raw}, PrivateKey: private}}, NextProtos: protocols},
		&tls.Config{RootCAs: roots, ServerName: template.DNSNames[0], NextProtos: protocols}
}

func (r *rig) udpOn(h lab.Host) (conn *net.UDPConn) {
	check(r.t, namespace.Do(h.Namespace, func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.IPv4, 0)))
		return err
	}))
	r.closeLater(conn)
	return conn
}

// quic has a lan host open a connection to the server, on which one of them sends until the test ends.
func (r *rig) quic(lan lab.Host, uploads bool) *bulk {
	serverTLS, clientTLS := r.certify()
	ample := &quic.Config{InitialStreamReceiveWindow: 4 << 20, InitialConnectionReceiveWindow: 4 << 20, HandshakeIdleTimeout: patience}
	listener, err := quic.Listen(r.udpOn(r.Server), serverTLS, ample)
	check(r.t, err)
	r.closeLater(listener)
	ctx := r.t.Context()
	sender, err := quic.Dial(ctx, r.udpOn(lan), listener.Addr(), clientTLS, ample)
	check(r.t, err)
	receiver, err := listener.Accept(ctx)
	check(r.t, err)
	if !uploads {
		sender, receiver = receiver, sender
	}
	out, err := sender.OpenUniStream()
	check(r.t, err)
	b := &bulk{}
	go func() { _, _ = io.Copy(out, b) }() // the receiver's count tells
	in, err := receiver.AcceptUniStream(ctx)
	check(r.t, err)
	go func() { _, _ = io.Copy(b, in) }()
	return b
}
