package metrics

import (
	"slices"
	"strings"

	dto "github.com/prometheus/client_model/go"
)

// A scrapeBuffer holds the samples of one scrape, and the next scrape reuses it. A
// prometheus.Collector would allocate every sample each time, and collections stall the lcores.
type scrapeBuffer struct {
	families []*family
	byName   map[string]*family
	labels   []*labelSet
	byTexts  map[labelTexts]*labelSet // those in use
}

type family struct {
	dto.MetricFamily
	samples []*dto.Metric // in use or not
}

type labelTexts [3][2]string

// A labelSet is shared by the samples of one backend, port or the like.
type labelSet struct {
	pairs [3]dto.LabelPair
	texts labelTexts
	list  [3]*dto.LabelPair
}

func newScrapeBuffer() *scrapeBuffer {
	return &scrapeBuffer{byName: map[string]*family{}, byTexts: map[labelTexts]*labelSet{}}
}

func (s *scrapeBuffer) clear() {
	clear(s.byTexts)
	for _, f := range s.families {
		f.Metric = nil
	}
}

// A row adds samples that have the same labels.
type row struct {
	buffer *scrapeBuffer
	labels []*dto.LabelPair
	// repeated is set if an earlier row had the same labels.
	repeated bool
}

// row takes label names and values in turn, the names in alphabetical order.
func (s *scrapeBuffer) row(labels ...string) row {
	var texts labelTexts
	n := len(labels) / 2
	for i := range n {
		texts[i] = [2]string{labels[2*i], strings.ToValidUTF8(labels[2*i+1], "\ufffd")}
	}
	if set := s.byTexts[texts]; set != nil {
		return row{s, set.list[:n], true}
	}
	if len(s.byTexts) == len(s.labels) {
		s.labels = append(s.labels, new(labelSet))
	}
	set := s.labels[len(s.byTexts)]
	set.texts, s.byTexts[texts] = texts, set
	for i := range n {
		set.pairs[i].Name, set.pairs[i].Value = &set.texts[i][0], &set.texts[i][1]
		set.list[i] = &set.pairs[i]
	}
	return row{s, set.list[:n], false}
}

// add makes a counter of a name that ends in _total, and a gauge of any other.
func (r row) add(name string, value float64, help string) {
	f := r.buffer.byName[name]
	if f == nil {
		f = r.buffer.newFamily(name, help)
	}
	if r.repeated && f.merge(r.labels, value) {
		return
	}
	n := len(f.Metric)
	if n == len(f.samples) {
		f.samples = append(f.samples, newSample(f.GetType()))
	}
	f.Metric = f.samples[:n+1]
	sample := f.samples[n]
	sample.Label = r.labels
	if sample.Counter != nil {
		*sample.Counter.Value = value
	} else {
		*sample.Gauge.Value = value
	}
}

// merge folds a value into the sample with these labels, if there is one, because a scrape must not repeat
// a series. Counters add up, and a gauge keeps the highest.
func (f *family) merge(labels []*dto.LabelPair, value float64) bool {
	for _, sample := range f.Metric {
		if !slices.Equal(sample.Label, labels) {
			continue
		}
		if sample.Counter != nil {
			*sample.Counter.Value += value
		} else {
			*sample.Gauge.Value = max(*sample.Gauge.Value, value)
		}
		return true
	}
	return false
}

func (r row) count(name string, n uint64, help string) { r.add(name, float64(n), help) }

func (r row) flag(name string, set bool, help string) {
	value := 0.0
	if set {
		value = 1
	}
	r.add(name, value, help)
}

func (s *scrapeBuffer) newFamily(name, help string) *family {
	f := new(family)
	f.Name, f.Help, f.Type = &name, &help, dto.MetricType_GAUGE.Enum()
	if strings.HasSuffix(name, "_total") {
		f.Type = dto.MetricType_COUNTER.Enum()
	}
	s.byName[name], s.families = f, append(s.families, f)
	return f
}

func newSample(kind dto.MetricType) *dto.Metric {
	if kind == dto.MetricType_COUNTER {
		return &dto.Metric{Counter: &dto.Counter{Value: new(float64)}}
	}
	return &dto.Metric{Gauge: &dto.Gauge{Value: new(float64)}}
}

func (s *scrapeBuffer) appendTo(all []*dto.MetricFamily) []*dto.MetricFamily {
	for _, f := range s.families {
		if len(f.Metric) > 0 {
			all = append(all, &f.MetricFamily)
		}
	}
	return all
}
