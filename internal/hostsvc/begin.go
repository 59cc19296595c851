package hostsvc

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/password"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/wire"
)

// This file begins a conversation: Open at the initiating host, and answer at the
// cooperating one.

// Open begins a conversation with a host, which may be this one, for a user of
// this one. With a logOn the user is admitted by that instead. When ctx ends,
// the conversation is aborted.
func (m *Manager) Open(ctx context.Context, p Protocol, host string, id caller.Identity, logOn *hostpb.LogOn) (*Conversation, error) {
	if p != StatusChange {
		if err := m.checkInitiator(id); err != nil {
			return nil, err
		}
	}
	return m.open(ctx, p, host, id, logOn)
}

// OpenFor is Open for work that this host does for a user who may be of another
// host. CheckReach says where such a user can go.
func (m *Manager) OpenFor(ctx context.Context, p Protocol, host string, id caller.Identity, logOn *hostpb.LogOn) (*Conversation, error) {
	if err := CheckReach(m.Config(), id, host); err != nil {
		return nil, err
	}
	return m.open(ctx, p, host, id, logOn)
}

func (m *Manager) open(ctx context.Context, p Protocol, host string, id caller.Identity, logOn *hostpb.LogOn) (*Conversation, error) {
	if host == "" {
		host = m.HostName()
	}
	if err := wire.CheckName(host); err != nil || host == port.AnyHost {
		return nil, fault.New(fault.Invalid, "%q is not a host name", host)
	}
	if len(logOn.GetUsercode())+len(logOn.GetPassword()) > 2*password.MaxLength {
		return nil, fault.New(fault.Invalid, "a password has at most %d bytes", password.MaxLength)
	}
	local := wire.FoldName(host) == wire.FoldName(m.HostName())
	var l link
	var err error
	if p.describe().shared && !local {
		l, err = m.openChannel(ctx, p, host)
	} else {
		l, err = m.dial(ctx, p, host)
	}
	if err != nil {
		return nil, err
	}
	c := m.newConversation(ctx, p, l, strings.ToUpper(host))
	begin := &hostpb.Begin{
		Version: p.describe().speaks.newest, OldestVersion: p.describe().speaks.oldest,
		Usercode: id.Usercode, LogOn: logOn, Privileged: local && id.Privileged,
	}
	if local {
		begin.UserHost = id.Host
	}
	if err := c.begin(begin); err != nil {
		c.Abort()
		return nil, err
	}
	m.counters[p].begun.Add(1)
	return c, nil
}

func (c *Conversation) begin(begin *hostpb.Begin) error {
	if err := c.Send(begin); err != nil {
		return err
	}
	var accept hostpb.Accept
	if err := c.Receive(&accept); errors.Is(err, io.EOF) {
		return fault.New(fault.Unreachable, "host %s ended the dialog without an answer", c.host)
	} else if err != nil {
		return err
	}
	accept.MessageSize = min(max(accept.GetMessageSize(), wire.MinSegmentSize), MaxMessage)
	c.accepted = &accept
	_, err := c.manager.agreeVersion(c.protocol, accept.GetVersion(), accept.GetVersion())
	return err
}

// answer is called by the port level for each offer that has the usercode BADBAD.
func (m *Manager) answer(p Protocol, subport *port.Subport) {
	if !m.enter() {
		return
	}
	defer m.workers.Done()
	peer := subport.Peer()
	l := &subportLink{subport: subport, host: peer.Host}
	if p.describe().shared && !peer.Local {
		m.answerShared(p, l)
	} else {
		m.serve(p, l, peer.Host, peer.Local)
	}
}

// serve is the cooperating side of a conversation, from Begin to End.
func (m *Manager) serve(p Protocol, l link, host string, local bool) {
	c := m.newConversation(m.life, p, l, host)
	defer c.Abort()
	timer := time.AfterFunc(answerTimeout, c.Abort)
	defer timer.Stop()
	var begin hostpb.Begin
	err := c.Receive(&begin)
	if err == nil {
		timer.Stop()
		err = m.conduct(c, &begin, local)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	if code := fault.Code(err); code == fault.Denied || code == fault.Limit || code == fault.Unsupported {
		m.Refuse(c, err)
	}
	if c.sendEnd(err) == nil {
		timer.Reset(answerTimeout)
		l.linger(c.life)
		_ = c.Close() // nobody is left to tell
	}
}

func (m *Manager) conduct(c *Conversation, begin *hostpb.Begin, local bool) error {
	c.vouched = caller.Identity{Usercode: strings.ToUpper(begin.GetUsercode()), Host: c.host}
	if local {
		c.vouched.Host, c.vouched.Privileged = begin.GetUserHost(), begin.GetPrivileged()
	} else if m.Config().IsSycomPeer(c.host) {
		return fault.New(fault.Denied, "at host %s, %s is the name of a SYCOM station, and so cannot be a host's", m.HostName(), c.host)
	}
	if c.protocol == StatusChange {
		// It has no users. A host that named some could take a share of the quota for each.
		c.vouched.Usercode = ""
	} else if err := checkUsercode(begin.GetUsercode()); err != nil {
		c.vouched.Usercode = "?"
		return err
	}
	c.caller = c.vouched

	m.mu.Lock()
	service := m.services[c.protocol]
	m.mu.Unlock()
	if service.Serve == nil {
		return fault.New(fault.Unsupported, "host %s does not support the %s protocol", m.HostName(), c.protocol)
	}
	agreed, err := m.agreeVersion(c.protocol, begin.GetOldestVersion(), begin.GetVersion())
	if err != nil {
		return err
	}
	if service.Allow != "" {
		if err := c.admit(service.Allow, begin.GetLogOn()); err != nil {
			return err
		}
	}
	leave, err := m.count(c.protocol, service, config.AgentOf(c.caller))
	if err != nil {
		return err
	}
	defer leave()

	text := m.Config().SegmentSize - segmentHeaders
	size := min(text*min(max(MaxMessage/text, 1), maxSegments), MaxMessage)
	c.accepted = &hostpb.Accept{Version: agreed, MessageSize: uint32(size)}
	if err := c.Send(c.accepted); err != nil {
		return err
	}
	return service.Serve(c)
}

// count counts a conversation against its service's limits.
func (m *Manager) count(p Protocol, service Service, user config.Agent) (leave func(), err error) {
	quota := Quota{Limit: service.Limit, PerUser: service.PerUser, Noun: service.Noun}
	if err := m.usage[p].Take(m.HostName(), user, quota); err != nil {
		return nil, err
	}
	m.counters[p].served.Add(1)
	start := time.Now()
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.usage[p].Leave(user)
		m.counters[p].durations.Observe(time.Since(start))
	}, nil
}
