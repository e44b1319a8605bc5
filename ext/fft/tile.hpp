// The transform of a tile, by decimation in time. The first stage loads it and the last one stores it.
#include "butterflies.hpp"
#include "errands.hpp"
#include "packing.hpp"
#include "ends.hpp"

template <class T> struct Tile {
    using S = Simd<T>;
    using V = typename S::V;
    using Z = Complex<T>;
    using E = Ends<T>;
    using Row = typename S::Row;
    using Radices = std::integer_sequence<int, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 20, 25>;

    template <int R, class Source>
    static __attribute__((noinline)) void first_stage(const Source& source, Row* tile, int64_t start, int64_t stop,
                                                      Errands<T>& errands) {
        const Source from = source;  // in registers
        const char* ahead = errands.line;
        ROLLED for (int64_t row = start; row < stop; row += R) {
            if (!Source::PACKED) errands.template advance<R>(ahead);  // packed runs are half as long
            ROLLED for (int p = 0; p < S::PARTS; p += Z::PARTS) {
                V* first = hidden(&tile[row].part[p]);
                Butterfly<T, R>::run(from.at(row, p), [=](int k, Z value) INLINED { value.store(first + k * S::PARTS); });
            }
        }
        errands.line = ahead;
    }

    // Joins transforms of length `span` into ones R times as long.
    template <int R, class Target>
    static __attribute__((noinline)) void later_stage(Target& target, Row* tile, int64_t start, int64_t stop,
                                                      int64_t span, const T* twiddles, Errands<T>& errands) {
        Target to = target;
        const char* ahead = errands.line;
        Legs legs(span);
        const T* const last = twiddles + 4 * (R - 1) * span;
        for (Row* row = tile + start; row < tile + stop; row += (R - 1) * span) {
            ROLLED for (const T* w = twiddles; w < last; ++row, w += 4 * (R - 1), to.next()) {
                errands.template advance<R>(ahead);
                if (R > 8 && errands.hurried) errands.template advance<R>(ahead);
                ROLLED for (int p = 0; p < S::PARTS; p += Z::PARTS) {
                    Row* first = hidden(shifted(row, p * sizeof(V)));
                    const auto put = to.at(legs, first, p);
                    Butterfly<T, R>::run(
                        [&](int q) INLINED {
                            const Z leg = Z::of([&](int i) INLINED { return legs.of(first, q)->part[i]; });
                            return q ? leg.twiddled(w + 4 * (q - 1)) : leg;
                        },
                        put);
                }
            }
        }
        errands.line = ahead, target = to;
    }

    template <class Work, int... R> INLINE void with_radix(int64_t radix, std::integer_sequence<int, R...>, Work work) {
        ((radix == R ? work(std::integral_constant<int, R>{}) : void()), ...);
    }

    // Stage `s`, which is not the first.
    template <class Target>
    static void run_stage(const LinePlan& plan, int s, Target& to, Row* tile, int64_t start, int64_t stop,
                          Errands<T>& ahead) {
        int64_t span = 1;
        for (int earlier = 0; earlier < s; ++earlier) span *= plan.radices[earlier];
        const T* twiddles = (const T*)plan.twiddles + 4 * (span - 1);  // past those of the earlier stages
        with_radix(plan.radices[s], Radices{}, [&](auto radix) INLINED {
            later_stage<decltype(radix)::value>(to, tile, start, stop, span, twiddles, ahead);
        });
    }

    // The first `stages` stages on some rows. Long tiles go depth first, to stay in the first-level cache.
    template <class Source, class Target>
    static void run_stages(const LinePlan& plan, int stages, const Source& from, Target& to, Row* tile, int64_t start,
                           int64_t stop, Errands<T>& ahead) {
        typename E::Kept kept;
        if (stages == 1) {
            // With powers of two the later stages get through the errands, and the first has cache misses enough.
            Errands<T> none, &errands = plan.stages > 2 && !(plan.n & (plan.n - 1)) ? none : ahead;
            return with_radix(plan.radices[0], Radices{}, [&](auto radix) INLINED {
                first_stage<decltype(radix)::value>(from, tile, start, stop, errands);
            });
        }
        const bool deep = stages > 2 && (stop - start) * sizeof(Row) > 16384;
        for (int64_t part = (stop - start) / (deep ? plan.radices[stages - 1] : 1), row = start; row < stop; row += part)
            run_stages(plan, stages - 1, from, kept, tile, row, row + part, ahead);
        run_stage(plan, stages - 1, to, tile, start, stop, ahead);
    }

    template <class Source, class Target>
    static Target transform(const LinePlan& plan, Row* tile, const Source& from, Target to, Errands<T> ahead) {
        ahead.pace(plan);
        if (plan.stages > 0) run_stages(plan, plan.stages, from, to, tile, 0, plan.n, ahead);
        if (plan.stages > 1) return to;
        // There is no last stage to store the tile, and perhaps no first to load it. FFTW's is interleaved.
        const bool loaded = plan.stages == 1;
        for (int64_t row = 0; !loaded && row < plan.n; ++row)
            for (int p = 0; p < S::PARTS; p += Z::PARTS) from.at(row, p)(0).interleaved().store(tile[row].part + p);
        if (plan.external) plan.external(plan.context);
        Legs legs(1);
        for (int64_t row = 0; row < plan.n; ++row, to.next()) {
            for (int p = 0; p < S::PARTS; p += Z::PARTS) {
                const Z value = Z::load(tile[row].part + p);
                to.at(legs, (Row*)(tile[row].part + p), p)(0, loaded ? value : value.from_interleaved());
            }
        }
        return to;
    }

    static void in_place(const LinePlan& plan, Row* tile, Errands<T> ahead) {
        transform(plan, tile, typename E::Loaded{tile}, typename E::Kept{}, ahead);
    }

    // Leaves the outputs in the tile, and returns the smallest scale that they fit.
    template <class Source>
    static T transform_to_pack(const LinePlan& plan, Row* tile, const Source& from, Errands<T> ahead) {
        return Packing<T>::scale_of(transform(plan, tile, from, typename E::Measured{}, ahead).largest);
    }
};
