package gossip

import (
	"context"
	"io"
	"log"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"
)

// This file is the simulation's network, name server and clocks. Time is that of
// testing/synctest.

const (
	maxReplicas = 5
	simPort     = 7946
	peersName   = "peers.test"
	latency     = 200 * time.Microsecond
)

type network struct {
	mu       sync.Mutex // for all that is in this file
	machines [maxReplicas]machine
	links    [maxReplicas][maxReplicas]link // by sender and receiver
	mended   chan struct{}                  // closed when a link or a machine is back
}

// A link has counts where faults may overlap.
type link struct {
	cuts  int
	delay time.Duration
}

type machine struct {
	index   int
	offset  time.Duration // of its clock
	off     bool          // it has crashed, and does not even refuse a connection
	listed  bool          // the name server has it
	process *process      // nil if none runs
	dns     func(ctx context.Context) ([]netip.Addr, error)
}

func (m *machine) address() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(m.index + 1)}), simPort)
}

func (n *network) change(edit func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit()
	close(n.mended)
	n.mended = make(chan struct{})
}

func (n *network) at(address string) *machine {
	return &n.machines[netip.MustParseAddrPort(address).Addr().As4()[3]-1]
}

// The methods of a network from here on need its lock.

func (n *network) carries(from, to *machine) bool {
	return n.links[from.index][to.index].cuts == 0 && !from.off && !to.off
}

func (n *network) transit(from, to *machine) time.Duration {
	return latency + n.links[from.index][to.index].delay
}

func (n *network) listing() (addresses []netip.Addr) {
	for i := range n.machines {
		if m := &n.machines[i]; m.listed {
			addresses = append(addresses, m.address().Addr())
		}
	}
	return addresses
}

// A process is one run of a replica. It is that member's host and transport.
type process struct {
	*network
	machine *machine
	store   *Store

	checks   int // under way
	freezes  int
	thawed   chan struct{}
	leaving  bool
	ended    bool
	packets  chan *memberlist.Packet
	accepted chan net.Conn
	conns    map[*conn]bool
}

// run returns when the process is not frozen. A member meets it whenever it reads
// the clock or uses the network, which is all that another can see of it.
func (p *process) run() {
	p.mu.Lock()
	frozen, thawed := p.freezes > 0 && !p.ended, p.thawed
	if p.mu.Unlock(); frozen {
		<-thawed
		p.run()
	}
}

func (p *process) freeze(by int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.freezes += by
	close(p.thawed)
	p.thawed = make(chan struct{})
}

// end closes the process's sockets, as the kernel does.
func (p *process) end() {
	p.change(func() {
		if p.ended = true; p.machine.process == p {
			p.machine.process = nil
		}
		for c := range p.conns {
			c.close()
		}
	})
	p.freeze(0)
}

func (p *process) now() time.Time {
	p.run()
	return time.Now().Add(p.machine.offset)
}

func (p *process) addresses() []netip.Addr { return []netip.Addr{p.machine.address().Addr()} }

func (p *process) lookup(ctx context.Context, name string) ([]netip.Addr, error) {
	defer p.run()
	if ip, err := netip.ParseAddr(name); err == nil {
		return []netip.Addr{ip}, nil
	}
	p.mu.Lock()
	addresses, fault := p.listing(), p.machine.dns
	if p.mu.Unlock(); fault != nil {
		return fault(ctx)
	}
	return addresses, nil
}

func (p *process) listen(address netip.AddrPort, _ *log.Logger) (memberlist.Transport, uint16, error) {
	return p, address.Port(), nil
}

func (p *process) FinalAdvertiseAddr(ip string, port int) (net.IP, int, error) {
	return net.ParseIP(ip).To4(), port, nil
}

func (p *process) PacketCh() <-chan *memberlist.Packet { return p.packets }
func (p *process) StreamCh() <-chan net.Conn           { return p.accepted }
func (p *process) Shutdown() error                     { return nil }

func (p *process) WriteTo(data []byte, address string) (time.Time, error) {
	p.run()
	p.mu.Lock()
	defer p.mu.Unlock()
	if to := p.at(address); !p.ended && p.carries(p.machine, to) && to.process != nil {
		packet, receiver := &memberlist.Packet{Buf: slices.Clone(data), From: net.UDPAddrFromAddrPort(p.machine.address())}, to.process
		time.AfterFunc(p.transit(p.machine, to), func() {
			receiver.run()
			packet.Timestamp = time.Now()
			select {
			case receiver.packets <- packet:
			default: // the socket's buffer is full
			}
		})
	}
	return time.Now(), nil
}

func (p *process) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	return p.dial(context.Background(), address, timeout)
}

// dial succeeds to a frozen process too, whose kernel answers for it.
func (p *process) dial(ctx context.Context, address string, timeout time.Duration) (net.Conn, error) {
	p.run()
	defer p.run()
	to := p.at(address)
	p.mu.Lock()
	roundTrip := p.transit(p.machine, to) + p.transit(to, p.machine)
	if p.ended || !p.carries(p.machine, to) || !p.carries(to, p.machine) {
		roundTrip = timeout
	}
	p.mu.Unlock()
	if !sleep(ctx, min(roundTrip, timeout)) || roundTrip >= timeout {
		return nil, os.ErrDeadlineExceeded
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if to.process == nil || p.ended {
		return nil, syscall.ECONNREFUSED
	}
	near, far := p.newConn(), to.process.newConn()
	near.other, far.other = far, near
	select {
	case to.process.accepted <- far:
	default:
		far.close()
	}
	return near, nil
}

// A conn is one end of a TCP connection. What a cut link holds up arrives once it
// is mended.
type conn struct {
	*process
	other    *conn
	inbox    []segment
	arrived  chan struct{}
	deadline time.Time
	closed   bool
}

type segment struct {
	data []byte // nil for the end
	due  time.Time
}

func (p *process) newConn() *conn {
	c := &conn{process: p, arrived: make(chan struct{}, 1)}
	p.conns[c] = true
	return c
}

// send and close need the network's lock.
func (c *conn) send(data []byte) {
	if !c.machine.off {
		c.other.inbox = append(c.other.inbox, segment{data, time.Now().Add(c.transit(c.machine, c.other.machine))})
		c.other.wake()
	}
}

func (c *conn) close() {
	if !c.closed {
		c.closed = true
		c.send(nil)
		c.wake()
		delete(c.conns, c)
	}
}

func (c *conn) wake() {
	select {
	case c.arrived <- struct{}{}:
	default:
	}
}

func (c *conn) Write(data []byte) (int, error) {
	c.run()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return 0, net.ErrClosed
	}
	c.send(append([]byte{}, data...))
	return len(data), nil
}

func (c *conn) Read(into []byte) (int, error) {
	for {
		c.run()
		c.mu.Lock()
		n, wait, err := c.take(into)
		mended := c.mended
		if c.mu.Unlock(); wait == 0 {
			return n, err
		}
		timer := time.NewTimer(wait)
		select {
		case <-timer.C:
		case <-c.arrived:
		case <-mended:
		}
		timer.Stop()
	}
}

// take reads what is due, or else says how long to wait. As in Go's own poller, a
// deadline that has passed wins over data that has come.
func (c *conn) take(into []byte) (n int, wait time.Duration, err error) {
	if wait = time.Hour; !c.deadline.IsZero() {
		wait = time.Until(c.deadline)
	}
	switch {
	case c.closed:
		return 0, 0, net.ErrClosed
	case wait <= 0:
		return 0, 0, os.ErrDeadlineExceeded
	case len(c.inbox) == 0 || !c.carries(c.other.machine, c.machine):
		return 0, wait, nil
	}
	next := &c.inbox[0]
	if early := time.Until(next.due); early > 0 {
		return 0, min(wait, early), nil
	}
	if next.data == nil {
		return 0, 0, io.EOF
	}
	n = copy(into, next.data)
	if next.data = next.data[n:]; len(next.data) == 0 {
		c.inbox = c.inbox[1:]
	}
	return n, 0, nil
}

func (c *conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.close()
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deadline = t
	return nil
}

func (c *conn) SetDeadline(t time.Time) error  { return c.SetReadDeadline(t) }
func (*conn) SetWriteDeadline(time.Time) error { return nil }
func (c *conn) LocalAddr() net.Addr            { return net.TCPAddrFromAddrPort(c.machine.address()) }
func (c *conn) RemoteAddr() net.Addr           { return c.other.LocalAddr() }
