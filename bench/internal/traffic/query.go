package traffic

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

// These are usual sizes of DNS messages. An answer starts with how long its server has held the query.
const queryLen, answerLen = 40, 200

// answerQueries is a server such as DNS has.
func (g *Group) answerQueries(at netip.AddrPort) error {
	conn, err := openUDP(g.To, at.Port())
	if err != nil {
		return err
	}
	context.AfterFunc(g.ctx, func() { _ = conn.Close() })
	g.running.Go(func() {
		buf, stamp := make([]byte, answerLen), newStamp()
		for {
			_, _, _, from, err := conn.ReadMsgUDPAddrPort(buf, stamp)
			if err != nil {
				return
			}
			binary.BigEndian.PutUint64(buf, uint64(-stamp.since(wallTime())))
			_, _ = conn.WriteToUDPAddrPort(buf, from) // its client counts it as lost
		}
	})
	return nil
}

// sendQueries sends each from a new port, and so as a new flow.
func (g *Group) sendQueries(ctx context.Context, i int) error {
	for next := time.Now(); pause(ctx, time.Until(next)); next = next.Add(g.Interval) {
		if err := g.query(g.flows[i].to); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) query(to netip.AddrPort) error {
	const patience = 5 * time.Second
	conn, err := openUDP(g.From, 0)
	if err != nil {
		return err
	}
	buf, stamp := make([]byte, answerLen), newStamp()
	number, sent := g.beginEcho(), wallTime()
	_, err = conn.WriteToUDPAddrPort(buf[:queryLen], to)
	if err := errors.Join(err, conn.SetReadDeadline(time.Now().Add(g.PathRTT+patience))); err != nil {
		return errors.Join(err, conn.Close())
	}
	g.running.Go(func() {
		defer context.AfterFunc(g.ctx, func() { _ = conn.Close() })()
		defer func() { _ = conn.Close() }()
		if _, _, _, _, err := conn.ReadMsgUDPAddrPort(buf, stamp); err == nil {
			g.answered(uint64(number), stamp.since(sent)-time.Duration(binary.BigEndian.Uint64(buf)))
		}
	})
	return nil
}
