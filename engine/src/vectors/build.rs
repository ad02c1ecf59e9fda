//! Building a segment's vector index in three passes over its vectors: to find their mean, to give each a list, and to
//! code them. Beside the budget, it holds 17 bits for each row.

use arrow_array::{Array, ArrayRef};
use rayon::prelude::*;

use super::centroids::{Centroids, Points};
use super::codes::{Encoder, Layout};
use super::distance::{flaw_of, length_of};
use super::index::{EXTENTS_SECTION, Extent, FACTORS_SECTION, HEADER_SECTION, Header, LISTS_SECTION, TILES_SECTION};
use super::kmeans;
use super::rotation::scramble;
use super::space::{SAFE_LENGTHS, Space, width_for};
use crate::columns::{Vector, each_vector_of};
use crate::schema::VectorOptions;
use crate::simd::{TILE, widest};
use crate::storage::FileWriter;
use crate::{Cancel, Result, RowSet, limits};

/// Fewer vectors are scanned in about the time that it takes to choose among lists.
const FEWEST_VECTORS: usize = 2048;
/// The lists, as a multiple of the square root of the rows.
const LISTS_A_ROOT: f64 = 3.0;
const SAMPLE_A_LIST: usize = 48;
/// A list's rows are on average further than its centroid by their spread, but a wide list also reaches further. So
/// only a part of the spread counts against it.
const SPREAD_WEIGHT: f32 = 0.5;
/// About the bytes of points that one task works on.
const TASK_BYTES: usize = 1 << 19;

/// A column of vectors that can be read many times.
pub(crate) trait Source: Sync {
    /// Gives `each` the vectors of the ascending `rows`. NULLs are left out.
    fn each(&self, rows: &[u32], each: &mut dyn FnMut(u32, Vector) -> Result<()>) -> Result<()>;
}

/// Arrays that follow one another.
pub(crate) struct Batches(pub Vec<ArrayRef>);

impl Source for Batches {
    fn each(&self, mut rows: &[u32], each: &mut dyn FnMut(u32, Vector) -> Result<()>) -> Result<()> {
        let mut start = 0;
        for array in &self.0 {
            let (end, own);
            end = start + array.len() as u32;
            (own, rows) = rows.split_at(rows.partition_point(|&row| row < end));
            if !own.is_empty() {
                let places = own.iter().map(|row| (row - start) as usize);
                each_vector_of(array, places, |place, vector| each(start + place as u32, vector))?;
            }
            start = end;
        }
        Ok(())
    }
}

/// The work of writing one index.
pub(crate) struct Build<'a> {
    pub options: VectorOptions,
    pub source: &'a dyn Source,
    pub rows: u32,
    /// The bytes that it may use.
    pub memory: usize,
    pub cancel: &'a Cancel,
}

/// What the first pass finds.
struct Survey {
    dimensions: usize,
    /// The rows with a sound vector. Any other is NULL, or was deleted before the index was made.
    rows: RowSet,
    mean: Vec<f32>,
    typical_length: f64,
}

impl Build<'_> {
    /// Writes the file of a segment that has no lists.
    pub fn write_none(out: &mut FileWriter) -> Result<()> {
        out.put_json(HEADER_SECTION, &None::<Header>)
    }

    pub fn write(&self, out: &mut FileWriter) -> Result<()> {
        let Some(survey) = self.survey()? else { return Self::write_none(out) };
        let space = Space::new(self.options.metric, survey.dimensions, &survey.mean);
        let (rows, width) = (survey.rows.len(), space.width());
        // Learning holds the sample, and about 6 bytes for each dimension of each centroid.
        let room = self.memory / 2 / width;
        let lists = (((rows as f64).sqrt() * LISTS_A_ROOT) as usize).min(rows / 64).min(room / 24).min(1 << 16);
        let lists = (lists / TILE).max(1) * TILE;
        let sample_size = (lists * SAMPLE_A_LIST).min(room.saturating_sub(6 * lists)).clamp(lists, rows);
        let learnt = kmeans::learn(&self.sample(&survey, &space, sample_size)?, width, lists, self.cancel)?;

        let list_of = self.assign(&survey, &space, learnt.view())?;
        let mut layouts = vec![Layout { width, rows: 0 }; lists];
        list_of.iter().for_each(|&list| layouts[usize::from(list)].rows += 1);
        out.begin(LISTS_SECTION);
        let biases = self.write_lists(out, &survey, &space, &learnt.view().points(), (&list_of, &layouts))?;

        let extent = |start: &mut u64, layout: &Layout| {
            Some(Extent { start: std::mem::replace(start, *start + layout.bytes() as u64), rows: layout.rows as u64 })
        };
        out.put(TILES_SECTION, learnt.tiles.as_flattened())?;
        let factors = [&survey.mean[..], &learnt.steps, &learnt.squared_norms, &biases].concat();
        out.put(FACTORS_SECTION, bytemuck::cast_slice(&factors))?;
        out.put(EXTENTS_SECTION, bytemuck::cast_slice(&layouts.iter().scan(0, extent).collect::<Vec<_>>()))?;
        let Survey { dimensions, typical_length, .. } = survey;
        out.put_json(HEADER_SECTION, &Header { dimensions, lists, rows: rows as u32, typical_length })
    }

    /// `None` if the vectors are too few for lists, or too long or too short for 32-bit arithmetic.
    fn survey(&self) -> Result<Option<Survey>> {
        let (mut dimensions, mut rows, mut sums) = (self.options.dimensions, RowSet::default(), None);
        let (mut squares, mut longest) = (0.0, 0.0f64);
        for start in (0..self.rows).step_by(4096).filter(|_| self.rows as usize >= FEWEST_VECTORS) {
            self.cancel.check()?;
            self.source.each(&Vec::from_iter(start..self.rows.min(start + 4096)), &mut |row, vector| {
                dimensions =
                    dimensions.or(length_of(vector).filter(|length| (1..=limits::DIMENSIONS.most).contains(length)));
                let Some(dimensions) = dimensions.filter(|&own| flaw_of(vector, own).is_none()) else { return Ok(()) };
                let (space, sums) = sums.get_or_insert_with(|| {
                    let width = width_for(dimensions);
                    (Space::new(self.options.metric, dimensions, &vec![0.0; width]), vec![0.0; width])
                });
                widest(
                    #[inline(always)]
                    || {
                        let (values, squared) = space.compared(vector);
                        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
                        (squares, longest) = (squares + squared, longest.max(squared));
                    },
                );
                rows.insert(row);
                Ok(())
            })?;
        }
        let (count, typical_length) = (rows.len() as f64, (squares / rows.len() as f64).sqrt());
        let is_fit = rows.len() >= FEWEST_VECTORS
            && [typical_length, longest.sqrt()].iter().all(|own| SAFE_LENGTHS.contains(own));
        Ok(dimensions.zip(sums).filter(|_| is_fit).map(|(dimensions, (_, sums))| Survey {
            dimensions,
            rows,
            mean: sums.iter().map(|sum| (sum / count) as f32).collect(),
            typical_length,
        }))
    }

    /// One row from each of `size` equal stretches, at uneven places so as not to fall in step with the data.
    fn sample(&self, survey: &Survey, space: &Space, size: usize) -> Result<Points> {
        let start = |stretch: usize| stretch * survey.rows.len() / size;
        let place =
            |stretch| start(stretch) + scramble(stretch as u64) as usize % (start(stretch + 1) - start(stretch));
        let mut places = (0..size).map(place).peekable();
        let rows = survey.rows.iter().enumerate().filter(|(place, _)| places.next_if_eq(place).is_some());
        self.points(space, &rows.map(|(_, row)| row).collect::<Vec<_>>())
    }

    fn points(&self, space: &Space, rows: &[u32]) -> Result<Points> {
        let (mut space, mut point) = (space.clone(), vec![0.0; space.width()]);
        let mut points = Points { values: Vec::with_capacity(rows.len() * point.len()), steps: Vec::new() };
        self.source.each(rows, &mut |_, vector| {
            widest(
                #[inline(always)]
                || {
                    space.place(vector, &mut point);
                    points.push(&point);
                },
            );
            Ok(())
        })?;
        Ok(points)
    }

    /// The list of each of the survey's rows.
    fn assign(&self, survey: &Survey, space: &Space, centroids: Centroids) -> Result<Vec<u16>> {
        let mut list_of = Vec::with_capacity(survey.rows.len());
        let nearest =
            |rows: &[u32]| self.points(space, rows).map(|points| centroids.nearest(&points.values, &points.steps));
        self.in_tasks(survey.rows.iter(), space.width(), nearest, |_, lists| list_of.extend(lists))?;
        Ok(list_of)
    }

    /// Fills as many lists at a time as fit in memory, from their rows in order. Returns the lists' biases.
    fn write_lists(
        &self,
        out: &mut FileWriter,
        survey: &Survey,
        space: &Space,
        centroids: &[f32],
        (list_of, layouts): (&[u16], &[Layout]),
    ) -> Result<Vec<f32>> {
        let (width, mut biases, mut first) = (space.width(), vec![0.0; layouts.len()], 0);
        while first < layouts.len() {
            let mut starts = vec![0];
            for layout in &layouts[first..] {
                let end = starts[starts.len() - 1] + layout.bytes();
                if end > self.memory / 2 && starts.len() > 1 {
                    break;
                }
                starts.push(end);
            }
            let group = first..first + starts.len() - 1;
            let (mut bytes, mut filled) = (vec![0; starts[group.len()]], vec![0; group.len()]);
            let members = survey.rows.iter().zip(list_of.iter().map(|&list| usize::from(list)));
            let encode = |members: &[(u32, usize)]| self.encode(space, centroids, members);
            self.in_tasks(members.filter(|(_, list)| group.contains(list)), width, encode, |members, (codes, own)| {
                for ((&(_, list), mut code), bias) in members.iter().zip(codes.chunks(Encoder::bytes(width))).zip(own) {
                    for piece in layouts[list].pieces(filled[list - first]) {
                        let (head, rest) = code.split_at(piece.len());
                        bytes[starts[list - first]..][piece].copy_from_slice(head);
                        code = rest;
                    }
                    filled[list - first] += 1;
                    biases[list] += bias / layouts[list].rows as f32;
                }
            })?;

            out.write(&bytes)?;
            first = group.end;
        }
        Ok(biases)
    }

    /// The codes of some rows, each with its list, and what each adds to its list's bias.
    fn encode(&self, space: &Space, centroids: &[f32], members: &[(u32, usize)]) -> Result<(Vec<u8>, Vec<f32>)> {
        let (width, mut space) = (space.width(), space.clone());
        let (mut encoder, mut point) = (Encoder::new(width), vec![0.0; width]);
        let (mut codes, mut biases) = (Vec::with_capacity(members.len() * Encoder::bytes(width)), Vec::new());
        self.source.each(&members.iter().map(|member| member.0).collect::<Vec<_>>(), &mut |row, vector| {
            let centroid = &centroids[members[biases.len()].1 * width..][..width];
            widest(
                #[inline(always)]
                || {
                    let bias = space.place(vector, &mut point);
                    biases.push(bias + SPREAD_WEIGHT * encoder.encode(row, &mut point, bias, centroid, &mut codes));
                },
            );
            Ok(())
        })?;
        Ok((codes, biases))
    }

    /// Runs `task` on runs of `items`, on all cores, and gives `done` each run and its result, in order.
    fn in_tasks<I: Sync, T: Send>(
        &self,
        mut items: impl Iterator<Item = I>,
        width: usize,
        task: impl Fn(&[I]) -> Result<T> + Sync + Send,
        mut done: impl FnMut(&[I], T),
    ) -> Result<()> {
        let (run, tasks) =
            (TASK_BYTES / width, (4 * rayon::current_num_threads()).min(self.memory / 8 / TASK_BYTES).max(1));
        loop {
            self.cancel.check()?;
            let some: Vec<I> = items.by_ref().take(run * tasks).collect();
            if some.is_empty() {
                return Ok(());
            }
            let results = some.par_chunks(run).map(&task).collect::<Result<Vec<T>>>()?;
            some.chunks(run).zip(results).for_each(|(run, result)| done(run, result));
        }
    }
}
