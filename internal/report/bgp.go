package report

// BGP is the speaker's peers and what it tells them.
type BGP struct{}
